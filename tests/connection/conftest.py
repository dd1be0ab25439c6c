import pytest


@pytest.fixture(scope="session")
def slow_source(source):
    """The URL of a database with a table `slow`. A test that locks it holds up any scan."""
    with source.connect() as connection:
        connection.execute("CREATE DATABASE lockable")
    with source.connect("lockable") as connection:
        connection.execute("CREATE TABLE slow AS SELECT generate_series(1, 100) AS n")
    return source.url("lockable")
