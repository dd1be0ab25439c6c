"""With next to no noise, a database with nothing declared answers as PostgreSQL does."""

import psycopg
import pytest

from tests.support.compare import cases, difference, fetch


@pytest.mark.parametrize(
    "sql",
    [sql for each in ("open", "groups", "functions", "distinct") for sql in cases(f"shop_{each}")],
)
def test_it_equals_postgresql(exact_shop, plain_shop, sql):
    assert difference(sql, fetch(exact_shop, sql), fetch(plain_shop, sql)) is None


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT max(status) FROM shop.orders",
    ],
)
def test_what_cannot_be_learned_is_refused_at_no_cost(exact_shop, sql):
    spent = "SELECT count(*) FROM dprovdb.history WHERE outcome = 'charged'"
    before = fetch(exact_shop, spent)
    with pytest.raises(psycopg.errors.FeatureNotSupported):
        exact_shop.execute(sql)
    assert fetch(exact_shop, spent) == before


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT extract(hour FROM opened) FROM shop.tickets WHERE extract(hour FROM opened) BETWEEN 9 AND 11 GROUP BY 1",
        "SELECT extract(quarter FROM opened), extract(month FROM opened) FROM shop.tickets GROUP BY 1, 2",
        "SELECT DISTINCT height > 170, height > 180 FROM shop.profiles",
        "SELECT ci.country, ci.name FROM shop.customers c JOIN shop.addresses a ON a.id = c.address_id JOIN shop.cities ci ON ci.id = a.city_id GROUP BY 1, 2",
    ],
)
def test_no_group_is_listed_that_cannot_occur(exact_shop, plain_shop, sql):
    ours = fetch(exact_shop, f"/*+ threshold(0) */ {sql}")
    assert difference(sql, ours, fetch(plain_shop, sql)) is None
