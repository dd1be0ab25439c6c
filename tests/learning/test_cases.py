"""With next to no noise, a database with nothing declared answers as PostgreSQL does."""

import pytest

from tests.support.compare import cases, difference, fetch


@pytest.mark.parametrize("sql", cases("shop_open"))
def test_it_equals_postgresql(exact_shop, plain_shop, sql):
    assert difference(sql, fetch(exact_shop, sql), fetch(plain_shop, sql)) is None
