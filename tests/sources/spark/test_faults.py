"""Refusals, long definitions, cancels and outages."""

import re
import socket
import threading
import time
from contextlib import closing

import psycopg
import pytest

from dprovdb.errors import Unavailable
from dprovdb.sources.source import open_source
from tests.server.asking import refused
from tests.sources.spark.relay import Relay
from tests.sources.spark.server import free_port
from tests.support.compare import difference, fetch
from tests.support.proxy import EXACT
from tests.support.source import ROOT

RANGE = {"columns": {"x": {"min": 0, "max": 9}}}
TOKEN = "a-secret-token"


def test_what_the_docs_list_is_refused_by_name_and_for_free(proxy):
    page = (ROOT / "docs" / "spark.md").read_text()
    examples = re.findall(r"\| `([^`]+ > [^`]+)` \| `([^`]+)` \|$", page, re.MULTILINE)
    named = [
        *("the operator * on numeric over fee", "the function ln() on numeric over fee"),
        *("the operator / on numeric over weight", "a cast from float8 to numeric over weight"),
        *("this constant of type numeric", "LEAST on interval over arrived, day"),
    ]
    count, before = "SELECT count(*) FROM clinic.visits WHERE", proxy.spent("bob")
    with proxy.connect("bob") as bob:
        for (unlike, instead), name in zip(examples, named, strict=True):
            for statement in (f"{count} {unlike}", f"EXPLAIN {count} {unlike}"):
                with pytest.raises(psycopg.errors.FeatureNotSupported) as refusal:
                    bob.execute(statement)
                assert f"{name} is not supported on Spark" in refusal.value.diag.message_primary
                assert refusal.value.diag.message_hint
            assert ("Admitted: yes",) in bob.execute(f"EXPLAIN {count} {instead}").fetchall()
    assert proxy.spent("bob") == before


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT count(*) FROM adult WHERE fnlwgt IN ({', '.join(map(str, range(0, 400_000, 100)))})",
        f"SELECT count(*) FROM clinic.visits WHERE {' OR '.join(f'weight * 2 = {i} + fee' for i in range(200))}",
        f"SELECT sum({'floor(' * 15}weight{' * 1.1)' * 15}) FROM clinic.visits",
        f"SELECT sum(weight{' + fee' * 55}) / 1000 FROM clinic.visits",
        "SELECT count(*) FROM adult WHERE md5(capital_gain::text) < '8'",
    ],
    ids=["list", "wide", "deep", "long", "table"],
)
def test_long_definitions(proxy, truth, sql):
    with proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-8") as alice:
        assert difference(sql, fetch(alice, sql), fetch(truth, sql)) is None


@pytest.fixture(scope="module")
def relay(spark):
    with closing(Relay(int(spark.url.rpartition(":")[2]))) as relay:
        yield relay


@pytest.fixture(scope="module")
def frail(spark, relay, serve_spark):
    import pyarrow

    invalid = pyarrow.array([b"ok", b"\xff\xfe", b"ok\0", b"\xe2\x82"]).view(pyarrow.string())
    spark.create("garbled", "x char(4), y string", {"x": invalid, "y": invalid})
    for name in ("quick", "later", "corrupt", "retyped", "swapped"):
        spark.create(name, "x long", {"x": [1, 2, 3]})
    (spark.folder / "tables" / "corrupt" / "more.parquet").write_text("not Parquet")
    spark.run(
        "CREATE VIEW slow AS SELECT length(java_method('java.lang.Thread', 'sleep', 20L)) AS x FROM range(0, 6000, 1, 2)",
        "CREATE VIEW failing AS SELECT CAST(raise_error(concat('private', x)) AS INT) AS x FROM quick",
        "CREATE VIEW partial AS SELECT x AS y, CAST(if(x = 2, raise_error('private'), x) AS DOUBLE) AS x FROM quick",
    )
    names = ["quick", "later", "corrupt", "retyped", "swapped", "slow", "failing"]
    tables = dict.fromkeys(names, RANGE)
    tables["partial"] = {"columns": dict.fromkeys("xy", RANGE["columns"]["x"])}
    words = {"x": {"values": ["ok"]}, "y": {"values": ["ok", *map(str, range(40))]}}
    url = f"sc://127.0.0.1:{relay.port}/;x-password={TOKEN}"
    return serve_spark(source=url, tables=tables | {"garbled": {"columns": words}})


def test_invalid_text_reads_as_null(frail):
    with frail.connect(options=EXACT) as alice:
        assert fetch(alice, "SELECT count(*), count(x), count(y) FROM garbled")[1] == [(4, 1, 1)]


def test_a_timeout_and_a_cancel_stop_the_job(frail, spark):
    """The job holds both of the server's slots for a minute, so a later one would time out."""
    before = frail.spent()
    with frail.connect() as alice:
        for milliseconds in (100, 200, 400):  # some come just as Spark is submitting the job
            alice.execute(f"SET statement_timeout = {milliseconds}")
            with pytest.raises(psycopg.errors.QueryCanceled, match="timeout"):
                alice.execute("SELECT sum(x) FROM slow")
        alice.execute("SET statement_timeout = 30000")
        threading.Timer(1.5, alice.cancel).start()
        with pytest.raises(psycopg.errors.QueryCanceled, match="user request"):
            alice.execute("SELECT sum(x) FROM slow")
        assert frail.spent() == before
        assert fetch(alice, "/*+ error(0.001) */ SELECT count(*) FROM quick")[1] == [(3,)]


@pytest.mark.parametrize(
    ("table", "logged"), [("failing", "USER_RAISED_EXCEPTION"), ("corrupt", "FAILED_READ_FILE")]
)
def test_a_failed_scan_shows_no_value(frail, table, logged):
    before = frail.spent()
    with frail.connect() as alice, pytest.raises(psycopg.errors.SystemError) as failure:
        alice.execute(f"SELECT sum(x) FROM {table}")
    assert failure.value.diag.message_primary == "the source database is unavailable"
    assert logged in frail.log and "private" not in frail.log
    assert frail.spent() == before


def test_no_filter_tells_which_row_the_source_cannot_compute(frail):
    with frail.connect() as alice:
        for y in (1, 2):
            refused("58000", alice, f"SELECT count(*) FROM partial WHERE y = {y} AND x > y")
        assert alice.execute("SELECT y, count(*) FROM partial GROUP BY y").fetchall()


def test_a_column_that_has_changed_its_type_or_is_now_computed_is_not_scanned(frail, spark):
    spark.run("DROP TABLE retyped", "DROP TABLE swapped", "CREATE VIEW swapped AS TABLE quick")
    spark.create("retyped", "x string", {"x": ["1", "2.9", "n/a"]})
    with frail.connect() as alice:
        for table in ("retyped", "swapped"):
            assert table in refused("55000", alice, f"SELECT sum(x) FROM {table}").message_primary


def test_a_session_that_the_server_has_lost_is_not_replaced_by_one_with_its_defaults(spark):
    from dprovdb.sources.spark.client import connect

    with pytest.raises(Unavailable), connect(spark.url) as session:
        assert session.rows("SELECT current_timezone()") == [("UTC",)]
        session.close()
        session.rows("SELECT current_timezone()")


def test_an_outage_passes_by_itself(frail, relay):
    with frail.connect(options=f"{EXACT} -c statement_timeout=30000") as alice:
        threading.Timer(3, relay.cut).start()
        for table in ("slow", "later"):  # in the middle of a scan, and before one
            with pytest.raises(psycopg.errors.SystemError, match="source database is unavailable"):
                alice.execute(f"SELECT sum(x) FROM {table}")
        relay.is_cut = False
        assert fetch(alice, "SELECT count(*) FROM later")[1] == [(3,)]
    assert "UNAVAILABLE" in frail.log and TOKEN not in frail.log


def test_a_server_that_is_absent_or_silent_fails_in_seconds(caplog, monkeypatch):
    monkeypatch.setattr("dprovdb.sources.spark.client._SECONDS_TO_ANSWER", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port in (free_port(), silent.getsockname()[1]):
            source, start = open_source(f"sc://localhost:{port}/;token={TOKEN}"), time.monotonic()
            with pytest.raises(Unavailable):
                source.types(["adult"])
            assert time.monotonic() - start < 5
    assert "DEADLINE_EXCEEDED" in caplog.text and TOKEN not in caplog.text


@pytest.mark.parametrize("rest", [f"127.0.0.1:port/;token={TOKEN}", f"127.0.0.1:1/path;token={TOKEN}", f"127.0.0.1:1/;{TOKEN}"])  # fmt: skip
def test_a_bad_url_is_not_quoted(rest):
    with pytest.raises(Unavailable, match="not a valid Spark Connect URL") as failure:
        open_source(f"sc://{rest}").types([])
    assert TOKEN not in f"{failure.value} {failure.value.hint}"


def test_a_decimal_with_a_vast_bound_is_summed(spark, serve_spark):
    spark.run("CREATE TABLE vast USING parquet AS SELECT CAST(5e18 AS DECIMAL(38, 2)) AS x")
    columns = {"x": {"min": 0, "max": 10**19, "step": 10**18}}
    with serve_spark(tables={"vast": {"columns": columns}}).connect(options=EXACT) as alice:
        [(total,)] = alice.execute("SELECT sum(x) FROM vast")
    assert float(total) == pytest.approx(5e18, rel=0.02)
