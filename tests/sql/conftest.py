import pytest

from tests.sql import awkward
from tests.support.proxy import Proxy, write_config
from tests.support.source import example

_SAMPLED = ("adult", "clinic.visits")


@pytest.fixture(scope="session")
def small(source):
    """The configuration of database `small`: samples of the examples, and the awkward table.

    `small_clipped` has the same tables as they are clipped, and `small_empty` has no rows.
    """
    with source.connect("template1") as connection:
        for name in ("small", "small_clipped", "small_empty"):
            connection.execute(f"CREATE DATABASE {name}")
    for name, original in (("small", "postgres"), ("small_clipped", "clipped")):
        with source.connect(original) as full, source.connect(name) as sample:
            _copy_sample(full, sample, rows=1200)
            awkward.create(sample, clipped=name == "small_clipped")
    with source.connect() as full, source.connect("small_empty") as empty:
        _copy_sample(full, empty, rows=0)
        awkward.create(empty, clipped=False)
        empty.execute(f"TRUNCATE {awkward.TABLE}, {awkward.WITHOUT_TINY}")
    tables = example("adult")["tables"] | example("visits")["tables"] | awkward.TABLES
    return {"source": source.url("small"), "tables": tables}


@pytest.fixture(scope="session")
def small_proxy(small, tmp_path_factory):
    """Like `generous`, on database `small`."""
    folder = tmp_path_factory.mktemp("small")
    proxy = Proxy(write_config(folder, **small, privacy={"epsilon": 1e24}))
    yield proxy
    proxy.stop()
    assert "unexpected" not in proxy.log


@pytest.fixture
def small_truth(source, small):
    with source.connect("small_clipped") as connection:
        yield connection


def _copy_sample(full, sample, rows):
    sample.execute("CREATE SCHEMA clinic")
    for table in _SAMPLED:
        [(columns,)] = full.execute(
            "SELECT string_agg(format('%%I %%s %%s', attname, format_type(atttypid, atttypmod),"
            " CASE WHEN attnotnull THEN 'NOT NULL' END), ', ' ORDER BY attnum) FROM pg_attribute"
            " WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped",
            [table],
        )
        sample.execute(f"CREATE TABLE {table} ({columns})")
        first = f"COPY (SELECT * FROM {table} ORDER BY ctid LIMIT {rows}) TO STDOUT"
        with (
            full.cursor().copy(first) as reader,
            sample.cursor().copy(f"COPY {table} FROM STDIN") as writer,
        ):
            for data in reader:
                writer.write(data)
