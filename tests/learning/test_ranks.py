"""`min`, `max`, `mode` and percentiles, where bounds are learned."""

import pytest

from tests.support.compare import cases, difference, fetch


@pytest.mark.parametrize("sql", cases("shop_ranks"))
def test_it_equals_postgresql(exact_shop, plain_shop, sql):
    assert (
        difference(
            sql, fetch(exact_shop, sql), fetch(plain_shop, sql), 1e-12 + 1e-4 * ("avg" in sql)
        )
        is None
    )
