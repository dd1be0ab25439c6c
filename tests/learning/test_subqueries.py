"""One noisy answer used by the next: what it gives, costs, holds and shows to others."""

import pytest

from tests.support.compare import cases, difference, fetch


@pytest.mark.parametrize("sql", cases("subqueries_open"))
def test_it_equals_postgresql_with_nothing_declared(exact_shop, plain_shop, sql):
    assert difference(sql, fetch(exact_shop, sql), fetch(plain_shop, sql)) is None


@pytest.mark.parametrize("sql", cases("subqueries_declared"))
def test_it_equals_postgresql_on_declared_tables(generous, truth, sql):
    with generous.connect(options="-c dprovdb.epsilon=1e19 -c dprovdb.threshold=1") as connection:
        assert difference(sql, fetch(connection, sql), fetch(truth, sql)) is None
