import itertools

import pytest

_databases = itertools.count()


@pytest.fixture
def database(source):
    """The name of an empty database in the shared source, for the test to change as it likes."""
    name = f"server_test_{next(_databases)}"
    with source.connect() as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
    return name
