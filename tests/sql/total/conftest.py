import pytest

import dprovdb
from tests.sql.total import rows
from tests.support.proxy import write_config


@pytest.fixture(scope="session")
def hostile(source, tmp_path_factory):
    """A database in process, whose table has hostile values and next to nothing declared."""
    rows.create(source)
    path = write_config(tmp_path_factory.mktemp("total"), source.url("total"), tables=rows.TABLES)
    with dprovdb.open(path) as database:
        yield database


@pytest.fixture
def compiling(hostile):
    return rows.Compiling(hostile)


@pytest.fixture
def scanning(source, hostile):
    with rows.connect_hostile(source) as connection:
        yield connection
