import copy

import pytest

import dprovdb
from tests.support import shop
from tests.support.proxy import write_config


@pytest.fixture(scope="module")
def url(source):
    return shop.create(source, "shop_settings")


def changed(**tables):
    result = copy.deepcopy(shop.TABLES)
    for name, changes in tables.items():
        merged = result.get(name, {}) | changes
        result[name] = {key: value for key, value in merged.items() if value is not None}
    return result


@pytest.mark.parametrize(
    ("tables", "unit", "key", "says"),
    [
        (changed(payments={"references": None}), "people.id", "tables.payments", "no path"),
        (changed(orders={"references": {"person_id": "items.order_id"}}), "people.id", "tables.items", "no path"),
        (changed(people={"references": {"city_id": "people.id"}}), "people.id", "tables.people", "second path"),
        (
            changed(products={"references": {"city_id": "people.id"}}),
            "people.id", "tables.products.references.city_id", "public table cannot",
        ),
        (changed(cities={"max_rows": 3}), "people.id", "tables.cities.max_rows", "protected table"),
        (changed(orders={"columns": None}), "people.id", "tables.orders.columns", "required"),
        (shop.TABLES, None, "tables.orders.max_rows", "privacy.unit"),
        (shop.TABLES, "id", "privacy.unit", "table.column"),
        (shop.TABLES, "peple.id", "privacy.unit", "`people`"),
        (shop.TABLES, "cities.id", "privacy.unit", "cannot be public"),
        (shop.TABLES, "people.di", "privacy.unit", "no column `di`"),
        (
            changed(people={"references": {"name": "cities.id"}}),
            "people.id", "tables.people.references.name", "types differ",
        ),
    ],
)  # fmt: skip
def test_mistakes_name_the_table(tmp_path, url, tables, unit, key, says):
    path = write_config(tmp_path, url, tables=tables, privacy={"unit": unit} if unit else {})
    with pytest.raises(dprovdb.ConfigError) as error:
        dprovdb.open(path)
    assert any(p.key == key and says in p.message and p.line for p in error.value.problems)


def test_a_single_table_with_a_person_column_and_its_unit_is_then_fixed(tmp_path, url, source):
    tables = {"orders": {"max_rows": 2, "columns": shop.TABLES["orders"]["columns"]}}
    privacy = {**shop.PRIVACY, "unit": "public.orders.person_id"}
    with source.connect("shop_settings") as connection:
        expected = connection.execute("""
            SELECT sum(least(n, 2)), count(*)
            FROM (SELECT count(person_id) AS n FROM orders GROUP BY person_id) t WHERE n > 0""")
        with dprovdb.open(write_config(tmp_path, url, tables=tables, privacy=privacy)) as database:
            query = "SELECT count(*), count(DISTINCT person_id) FROM orders"
            assert database.ask("alice", query, error=0.001).rows == expected.fetchall()

    privacy["unit"] = "orders.id"
    with pytest.raises(dprovdb.ConfigError, match=r"privacy\.unit: the state has spending"):
        dprovdb.open(write_config(tmp_path, url, tables=tables, privacy=privacy))


def test_without_a_unit_protected_tables_cannot_be_joined(tmp_path, url):
    tables = changed(**{name: {"max_rows": None} for name in shop.TABLES})
    with dprovdb.open(write_config(tmp_path, url, tables=tables)) as database:
        for sql in (
            "SELECT count(*) FROM orders JOIN people p ON p.id = person_id",
            "SELECT count(*) FROM orders WHERE person_id IN (SELECT id FROM people)",
        ):
            with pytest.raises(dprovdb.Error) as refusal:
                database.ask("alice", sql)
            assert refusal.value.sqlstate == "0A000"
