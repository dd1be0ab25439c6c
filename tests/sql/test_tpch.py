import signal
import subprocess

import psycopg
import pytest

from dprovdb.cli.demo import tpch
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import Proxy, command, write_config
from tests.support.source import example

pytestmark = pytest.mark.slow

QUERIES = dict(enumerate(cases("tpch"), 1))
ANSWERED = {
    "tpch": [1, 2, 4, 5, 6, 7, 8, 9, 11, 12, 14, 15, 16, 17, 19, 20, 21],
    "tpch_open": [1, 2, 4, 5, 6, 7, 8, 9, 11, 12, 13, 14, 15, 16, 19, 20, 21, 22],
}
# The number of keys, where they have no public list, and a group of one person is hidden.
SELECTED = {("tpch_open", 7): 3, ("tpch_open", 9): 2, ("tpch_open", 13): 1}
# At this scale, no row would pass otherwise.
WIDER = {"= 'MED BOX'": "like 'MED %'", "'SAUDI ARABIA'": "'UNITED STATES'"}


@pytest.fixture(scope="module")
def proxies(source, tmp_path_factory):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE tpch")
    with source.connect("tpch") as connection:
        tpch.load(connection, 0.01)
        for key in ("lineitem (l_partkey)", "lineitem (l_orderkey)", "orders (o_custkey)"):
            connection.execute(f"CREATE INDEX ON {key}")  # for PostgreSQL's own answers
    proxies = {}
    for name in ANSWERED:
        settings = example(name)
        privacy = {**settings["privacy"], "epsilon": 1e26}
        folder, url = tmp_path_factory.mktemp(name), source.url("tpch")
        proxies[name] = Proxy(write_config(folder, url, tables=settings["tables"], privacy=privacy))
    yield proxies
    for proxy in proxies.values():
        proxy.stop()


@pytest.mark.parametrize(("name", "number"), [(k, n) for k in ANSWERED for n in ANSWERED[k]])
def test_answers_equal_postgresql(proxies, source, name, number):
    """At this scale no cap or bound cuts anything, so the tables are their own clipped form."""
    sql = QUERIES[number]
    for narrow, wide in WIDER.items():
        sql = sql.replace(narrow, wide)
    exact = "-c dprovdb.epsilon=1e19 -c dprovdb.threshold=1"
    with proxies[name].connect(options=exact) as ours, source.connect("tpch") as truth:
        answer, (columns, rows) = fetch(ours, sql), fetch(truth, sql)
    if keys := SELECTED.get((name, number)):
        shown = {row[:keys] for row in answer[1]}
        assert len(shown) > 0.8 * len(rows)
        rows = [row for row in rows if row[:keys] in shown]
    assert answer[1] and difference(sql, answer, (columns, rows), 1e-2) is None


@pytest.mark.parametrize("number", sorted(set(QUERIES).difference(*ANSWERED.values())))
def test_the_others_would_list_people(proxies, number):
    proxy = proxies["tpch_open"]
    with proxy.connect("bob") as bob, pytest.raises(psycopg.errors.InsufficientPrivilege) as error:
        bob.execute(QUERIES[number])
    assert "is one person's" in error.value.diag.message_primary
    assert proxy.spent("bob") == 0


def test_one_command_generates_loads_and_serves():
    arguments = command("tpch", "--scale", "0.002", "--port", "0")
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(line.split()[-1] for line in server.stdout if "://alice" in line)
            with psycopg.connect(url) as alice:
                rows = alice.execute(tpch.SUGGESTION.partition("try:")[2]).set_result(-1).fetchall()
        finally:
            server.send_signal(signal.SIGINT)
            server.communicate()
    assert len(rows) == 25
    assert server.returncode == 0


def test_counting_a_key_that_is_never_null_is_counting_rows(proxies):
    explain = "EXPLAIN (FORMAT json) SELECT count(*), count(l_orderkey), count(o_orderkey)"
    with proxies["tpch"].connect("bob") as bob:
        [(plans,)] = bob.execute(f"{explain} FROM lineitem JOIN orders ON o_orderkey = l_orderkey")
    assert [read["View"] for read in plans[0]["Plan"]["Reads"]] == ["lineitem()"]
