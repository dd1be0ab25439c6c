import re
import signal
import subprocess

import psycopg
import pytest

from dprovdb.cli.demo import tpch
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT, Proxy, command, write_config
from tests.support.source import ROOT, example

pytestmark = pytest.mark.slow

QUERIES = dict(enumerate(cases("tpch"), 1))
ANSWERED = [1, 2, 4, 5, 6, 7, 8, 11, 12, 14, 16, 17, 19]


@pytest.fixture(scope="module")
def proxy(source, tmp_path_factory):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE tpch")
    with source.connect("tpch") as connection:
        tpch.load(connection, 0.01)
    settings = example("tpch")
    privacy = {**settings["privacy"], "epsilon": 1e24}
    folder = tmp_path_factory.mktemp("tpch")
    proxy = Proxy(
        write_config(folder, source.url("tpch"), tables=settings["tables"], privacy=privacy)
    )
    yield proxy
    proxy.stop()


@pytest.mark.parametrize("number", ANSWERED)
def test_answers_equal_postgresql(proxy, source, number):
    """At this scale no cap or bound cuts anything, so the tables are their own clipped form."""
    sql = QUERIES[number].replace("= 'MED BOX'", "like 'MED %'")  # else no part matches 17
    with (
        proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-7") as ours,
        source.connect("tpch") as truth,
    ):
        answer = fetch(ours, sql)
        assert answer[1] and difference(sql, answer, fetch(truth, sql)) is None


@pytest.mark.parametrize("number", sorted(QUERIES.keys() - ANSWERED))
def test_the_others_are_refused_as_the_docs_say(proxy, number):
    page = (ROOT / "docs" / "people.md").read_text()
    [(_, code)] = [
        row
        for row in re.findall(r"\| ([\d, ]+) \| Refused, `(\w+)`", page)
        if str(number) in row[0].split(", ")
    ]
    with proxy.connect("bob") as bob, pytest.raises(psycopg.Error) as refusal:
        bob.execute(QUERIES[number])
    assert refusal.value.sqlstate == code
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


def test_counting_a_key_that_is_never_null_is_counting_rows(proxy):
    explain = "EXPLAIN (FORMAT json) SELECT count(*), count(l_orderkey), count(o_orderkey)"
    with proxy.connect("bob") as bob:
        [(plans,)] = bob.execute(f"{explain} FROM lineitem JOIN orders ON o_orderkey = l_orderkey")
    assert [read["View"] for read in plans[0]["Plan"]["Reads"]] == ["lineitem()"]
