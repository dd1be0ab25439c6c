"""Which schemas learn, what that opens, and what cannot be open."""

import pytest

import dprovdb
from dprovdb.curator.check import check
from dprovdb.curator.check.problems import examine
from tests.support.proxy import write_config

ROWS = """
CREATE TABLE shops AS SELECT i AS id, 'shop ' || i AS name, ARRAY[i] AS tags FROM generate_series(1, 10500) i;
CREATE TABLE people AS SELECT i AS id, i % 2 = 0 AS active, 20 + i AS age, '{}'::jsonb AS extra FROM generate_series(1, 9) i;
CREATE TABLE orders AS SELECT i % 9 + 1 AS person_id, i AS shop_id FROM generate_series(1, 18) i;
"""  # fmt: skip


@pytest.fixture(scope="module")
def url(source):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE learning")
    with source.connect("learning") as connection:
        connection.execute(ROWS)
    return source.url("learning")


@pytest.fixture
def configure(url, tmp_path):
    def write(columns, cap=5, privacy=(), **changes):
        references = {"person_id": "people.id", "shop_id": "shops.id"}
        orders = {"references": references, "columns": [], "max_rows": cap}
        tables = {"people": {"columns": columns}, "orders": orders, "shops": {"public": True}}
        privacy = {"unit": "people.id", **dict(privacy)}
        return write_config(tmp_path, url, tables=tables, privacy=privacy, **changes)

    return write


@pytest.mark.parametrize(
    ("columns", "cap", "has_open_columns", "learns"),
    [(["active"], 5, False, False), (["active"], None, False, True), (["age"], 5, True, True)],
)
def test_keys_read_as_open_but_are_listed_only_where_it_learns(
    configure, columns, cap, has_open_columns, learns
):
    _, schema, _ = examine(configure(columns, cap))
    assert (schema.has_open_columns, schema.learns) == (has_open_columns, learns)
    orders = schema.tables["orders"]
    assert all(orders.columns[name].is_open for name in ("person_id", "shop_id", "shop_id.name"))
    assert [each.name for each in orders.own_columns] == ["shop_id"] * learns


def test_a_persons_key_is_a_group_if_it_has_a_declared_domain(configure):
    columns = {"id": {"min": 1, "max": 9}, "age": {}}
    with dprovdb.open(configure(columns, privacy={"epsilon": 1e24})) as database:
        answer = database.ask("alice", "SELECT id, count(*) FROM people GROUP BY 1", error=1e-3)
    assert sorted(answer.rows) == [(i, 1) for i in range(1, 10)]


@pytest.mark.parametrize(
    ("columns", "key", "cure"),
    [
        (["age", "extra"], "tables.people.columns.extra", "leave it out"),
        (["age", "agee"], "tables.people.columns.agee", "the nearest is `age`"),
        (["age", "active"], "views.ages.columns", "`age` is open"),
    ],
)
def test_what_cannot_be_open(configure, columns, key, cure):
    path = configure(columns, views={"ages": {"table": "people", "columns": ["age"]}})
    with pytest.raises(dprovdb.ConfigError) as error:
        examine(path)
    [problem] = error.value.problems
    assert problem.key == key and cure in problem.message
    assert key.rpartition(".")[2] in path.read_text().splitlines()[problem.line - 1]


def test_check_warns_where_nothing_can_be_learned(configure):
    privacy = {"mechanism": "additive", "automatic_views": False}
    verdict = check(configure(["age"], None, privacy))
    warned = {each.key for each in verdict.warnings if "open column" in each.message}
    assert warned == {"privacy.mechanism", "privacy.automatic_views"}
    assert verdict.cuts["orders"] == ["nothing is cut"]
