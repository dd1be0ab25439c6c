import psycopg
import pytest

import dprovdb
from tests.sources.hostile import SETTINGS, SHADOWS
from tests.sql.total import rows
from tests.support.proxy import write_config


@pytest.fixture(scope="session")
def hostile(source, tmp_path_factory):
    """A database in process, whose table has hostile values and next to nothing declared."""
    with source.connect() as connection:
        connection.execute("CREATE DATABASE total")
    with source.connect("total") as connection:
        rows.create(connection)
        connection.execute(SHADOWS)
    path = write_config(tmp_path_factory.mktemp("total"), source.url("total"), tables=rows.TABLES)
    with dprovdb.open(path) as database:
        yield database


@pytest.fixture
def compiling(hostile):
    return rows.Compiling(hostile)


@pytest.fixture
def scanning(source, hostile):
    """A connection to that table, with settings on which our SQL must not rely."""
    url = source.url("total")
    with psycopg.connect(url, autocommit=True, prepare_threshold=None) as connection:
        for name, value in SETTINGS.items():
            connection.execute(f"SET {name} = {value}")
        connection.execute("SET client_encoding = UTF8; SET timezone_abbreviations = 'Australia'")
        connection.execute("SET jit = off")
        yield connection
