import psycopg
import pytest

from tests.support import shop
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT, Proxy, write_config


@pytest.fixture(scope="module")
def proxy(source, tmp_path_factory):
    url = shop.create(source, "shop")
    shop.create(source, "shop_clipped", clipped=True)
    folder = tmp_path_factory.mktemp("shop")
    proxy = Proxy(write_config(folder, url, tables=shop.TABLES, privacy=shop.PRIVACY))
    yield proxy
    proxy.stop()
    assert "unexpected" not in proxy.log


def plan(connection, sql):
    return connection.execute(f"EXPLAIN (FORMAT json) {sql}").fetchone()[0][0]["Plan"]


@pytest.mark.parametrize("sql", cases("joins") + cases("joins_derived"))
def test_answers_equal_postgresql(proxy, source, sql):
    with proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-7") as ours:
        answer = fetch(ours, sql)
    with source.connect("shop_clipped") as truth:
        assert difference(sql, answer, fetch(truth, sql)) is None


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT c.id, c.name, c.size, count(*) FROM orders JOIN cities c ON c.id = city_id GROUP BY 1, 2, 3",
        "SELECT c.name, count(*) FROM orders JOIN cities c ON c.id = city_id WHERE c.size > 100 GROUP BY 1",
        "SELECT c.name, count(*) FROM orders JOIN cities c ON c.id = city_id WHERE c.size > 200 GROUP BY 1",
        "SELECT c.name || c.id, kind, sum(amount) FROM orders LEFT JOIN cities c ON c.id = city_id GROUP BY 1, 2",
        "SELECT p.id, p.name, c.name, count(*) FROM items JOIN products p ON p.id = product_id JOIN cities c ON c.id = p.city_id WHERE p.id > 3 GROUP BY ROLLUP (1, 2, 3)",
    ],
)
def test_the_groups_of_public_columns_are_the_rows_that_exist(proxy, source, sql):
    with proxy.connect(options="-c dprovdb.error=1e-7") as ours:
        answer = fetch(ours, sql)

    with source.connect("shop_clipped") as truth:
        assert difference(sql, answer, fetch(truth, sql)) is None


def test_a_literal_inside_an_exists_is_not_remembered(proxy, source):
    sql = "SELECT count(*) FROM people p WHERE age > 30 AND EXISTS (SELECT FROM orders WHERE person_id = p.id AND amount > {})"
    with proxy.connect(options=EXACT) as ours:
        few, many = (ours.execute(sql.format(amount)).fetchone() for amount in (95, 5))
    assert few < many


def test_the_caps_cut_rows(proxy, source):
    with source.connect("shop") as raw, proxy.connect(options=EXACT) as ours:
        query = "SELECT count(*) FROM items JOIN orders o ON o.id = order_id"
        assert ours.execute(query).fetchone()[0] < 0.7 * raw.execute(query).fetchone()[0]


@pytest.mark.parametrize(
    "rows",
    [
        "orders JOIN people ON amount = age",
        "orders, people",
        "orders o JOIN people p ON p.id = o.id",
        "orders o JOIN people p ON p.id < person_id",
        "orders o JOIN people p USING (city_id)",
        "orders o JOIN people p ON p.id = person_id OR amount = 1",
    ],
)
def test_a_join_that_would_mix_people_is_refused_with_those_that_would_not(proxy, rows):
    with proxy.connect("bob") as bob, pytest.raises(psycopg.errors.FeatureNotSupported) as refusal:
        bob.execute(f"SELECT count(*) FROM {rows}")
    assert "different people" in refusal.value.diag.message_primary
    assert "orders.person_id = people.id" in refusal.value.diag.message_hint


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT person_id FROM orders",
        "SELECT DISTINCT person_id FROM orders",
        "SELECT person_id, count(*) FROM orders GROUP BY 1",
        "SELECT sum(person_id), max(id) FROM orders",
        "SELECT count(*) FROM people WHERE EXISTS (SELECT FROM orders WHERE amount > 5)",
        "SELECT count(*) FROM people WHERE city_id IN (SELECT city_id FROM orders)",
        "SELECT count(*) FROM people WHERE age IN (SELECT amount FROM orders)",
        "SELECT count(*) FROM people p WHERE id IN (SELECT person_id FROM orders LIMIT 1)",
        "SELECT name FROM cities c WHERE EXISTS (SELECT FROM people WHERE city_id = c.id)",
        "SELECT count(*) FROM cities c LEFT JOIN people ON city_id = c.id",
        "SELECT c.name FROM cities c JOIN people ON city_id = c.id",
    ],
)  # fmt: skip
def test_what_would_list_or_mix_people_is_refused(proxy, sql):
    before = proxy.spent("bob")
    with proxy.connect("bob") as bob, pytest.raises(psycopg.Error) as refusal:
        bob.execute(sql)
    assert refusal.value.sqlstate in ("0A000", "42501")
    assert proxy.spent("bob") == before


def test_one_join_is_one_view_however_it_is_spelt(proxy):
    spellings = [
        "orders o JOIN people p ON p.id = person_id JOIN cities c ON c.id = p.city_id AND c.id = o.city_id",
        "cities c, people p, orders o WHERE o.city_id = p.city_id AND person_id = p.id AND p.city_id = c.id",
        "cities c JOIN (orders JOIN people p(person_id) USING (person_id, city_id)) ON city_id = c.id",
        "orders o LEFT JOIN people p ON p.id = person_id, cities c WHERE c.id = o.city_id AND p.city_id = c.id",
    ]  # fmt: skip
    with proxy.connect("bob") as bob:
        plans = [plan(bob, f"SELECT c.name, count(*) FROM {each} GROUP BY 1") for each in spellings]
    assert len({each["Reads"][0]["View"] for each in plans}) == 1


def test_people_and_exists_cost_what_one_row_a_person_costs(proxy):
    queries = [
        "SELECT count(*) FROM people WHERE age > 22",
        "SELECT count(DISTINCT person_id) FROM orders WHERE amount > 33",
        "SELECT count(*) FROM people p WHERE id IN (SELECT person_id FROM orders WHERE amount > 33)",
    ]
    with proxy.connect("bob") as bob:
        plans = [plan(bob, query) for query in queries]
        rows = plan(bob, "SELECT count(*) FROM orders WHERE amount > 33")
        text = [line for (line,) in bob.execute("EXPLAIN SELECT sum(quantity) FROM items")]
    assert [each["Reads"][0]["Sensitivity"] for each in plans] == [1, 1, 1]
    assert plans[0]["Epsilon"] == plans[1]["Epsilon"] == plans[2]["Epsilon"] < rows["Epsilon"] / 50
    assert {"  Cap: 12 of each person's rows", "  Sensitivity: 60"} <= set(text)


def test_public_tables_are_free_and_show_only_their_listed_columns(proxy):
    before = proxy.spent("bob")
    with proxy.connect("bob") as bob:
        cities = bob.execute("SELECT * FROM cities ORDER BY id").fetchall()
        domain = "SELECT min, max FROM dprovdb.columns WHERE column_name = 'size'"
        assert bob.execute(domain).fetchall() == [("100", "400")]
    assert cities[2] == (3, "city 3", None)
    assert proxy.spent("bob") == before
