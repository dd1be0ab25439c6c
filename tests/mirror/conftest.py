from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

from dprovdb.mirror.embedded import EmbeddedPostgres
from tests.support.proxy import write_config
from tests.support.quick_start import OTHER_BUILD

_numbers = count()


@pytest.fixture(scope="session")
def icu_source():
    if not OTHER_BUILD:
        pytest.skip("set DPROVDB_TEST_POSTGRES to the binaries of a PostgreSQL 18 with ICU")
    with EmbeddedPostgres(binaries=Path(OTHER_BUILD)) as postgres:
        yield postgres


@pytest.fixture(scope="module")
def configured(tmp_path_factory):
    """Makes a database from some SQL. Returns a connection to it, and a configuration's path."""
    with ExitStack() as stack:

        def make(postgres, sql, tables, options="", unit=None, **changes):
            name = f"mirrored{next(_numbers)}"
            with postgres.connect() as connection:
                connection.execute(f"CREATE DATABASE {name} TEMPLATE template0 {options}")
            truth = stack.enter_context(postgres.connect(name))
            truth.execute(sql)
            privacy = {"epsilon": 1e24} | ({"unit": unit} if unit else {})
            folder = tmp_path_factory.mktemp(name)
            return truth, write_config(
                folder, postgres.url(name), tables=tables, privacy=privacy, **changes
            )

        yield make
