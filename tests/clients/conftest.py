from urllib.parse import quote

import pytest

from tests.support.proxy import EXACT


@pytest.fixture
def url(generous):
    """For a connection whose counts are exact."""
    return f"{generous.url()}?options={quote(EXACT)}"


@pytest.fixture
def races(truth):
    """A query, and its rows."""
    sql = "SELECT race, count(*) FROM adult GROUP BY race ORDER BY race"
    return sql, truth.execute(sql).fetchall()


@pytest.fixture
def older(truth):
    """How many adults are above an age."""
    sql = "SELECT count(*) FROM adult WHERE age > %s"
    return lambda age: truth.execute(sql, [age]).fetchone()[0]
