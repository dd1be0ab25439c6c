"""Refresh and backup, beside a running server."""

import json
import stat
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import dprovdb
from tests.curator.ledgers import edit
from tests.support.proxy import EXACT, write_config


def test_a_refresh_takes_effect_at_once_and_refunds_nothing(cli, source, database, serve, state):
    name = database("CREATE TABLE a AS SELECT 1; CREATE SCHEMA s; CREATE TABLE s.b AS SELECT 1")
    tables = {"a": {"columns": {}}, "s.b": {"columns": {}}}
    privacy = {"epsilon": 1e12, "mechanism": "additive"}
    proxy = serve(source=source.url(name), tables=tables, privacy=privacy, state=state)
    with proxy.connect(options=EXACT) as alice, source.connect(name) as owner:

        def counts():
            return [alice.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in tables]

        assert counts() == [1, 1]
        each = proxy.spent() / 2
        owner.execute("INSERT INTO a VALUES (2); INSERT INTO s.b VALUES (2)")
        assert counts() == [1, 1]

        assert cli("refresh", proxy.config_path, "public.a").out.startswith("Retired 1 snapshot.")
        assert proxy.spent() == 2 * each
        assert counts() == [2, 1]
        assert round(proxy.spent() / each, 6) == 3

        owner.execute("INSERT INTO a VALUES (3)")
        assert cli("refresh", proxy.config_path).out.startswith("Retired 2 snapshots.")
        assert counts() == [3, 2]
        assert round(proxy.spent(None) / each, 6) == 5
    assert cli("audit", proxy.config_path).code == 0


def test_refreshing_an_unknown_table_lists_the_known_ones(cli, spent):
    ran = cli("refresh", spent(), "visits")
    assert ran.code == 2 and "adult, clinic.visits" in ran.err


@pytest.mark.slow
def test_a_backup_taken_while_clients_spend_serves_and_audits(cli, source, serve, tmp_path, state):
    proxy = serve(privacy={"epsilon": 1e6}, state=state)
    path, answers = proxy.config_path, []
    done, progress = threading.Event(), threading.Semaphore(0)

    def spend(analyst, column):
        with proxy.connect(analyst) as connection:
            error = 1e5
            while not done.wait(0.01):
                error *= 0.998  # just over a rung, so that each query is charged
                sql = f"/*+ error({error}) */ SELECT {column}, count(*) FROM adult GROUP BY 1"
                answers.append(connection.execute(sql).fetchall())
                progress.release()

    held = "SELECT race, count(*) FROM adult GROUP BY 1 ORDER BY 1"
    with proxy.connect() as connection:
        before = connection.execute(held).fetchall()
    copies = []
    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(spend, "alice", "sex"), pool.submit(spend, "bob", "salary")]
        try:
            for number in range(4):
                while progress.acquire(blocking=False):
                    pass
                assert progress.acquire(timeout=60)
                answered, copy = len(answers), write_config(tmp_path / str(number), source.url())
                assert cli("backup", path, copy.parent / "state").code == 0
                assert cli("audit", copy).code == 0
                assert json.loads(cli("status", copy, "--json").out)["releases"] > answered
                copies.append(copy)
        finally:
            done.set()
    assert [client.exception() for client in clients] == [None, None]

    folder = copies[-1].parent / "state"
    assert [stat.S_IMODE(p.stat().st_mode) for p in (folder, *folder.iterdir())] == [0o700, 0o600]
    with dprovdb.open(edit(copies[-1], privacy={"epsilon": 1e6})) as db:
        answer = db.ask("alice", held)
        assert (answer.rows, answer.notices) == (before, [])
        assert 0 < db.budget("bob").epsilon_spent <= proxy.spent("bob")


def test_a_backup_overwrites_nothing(cli, spent):
    path = spent()
    for folder in (path.parent / "state", path / "below a file"):
        ran = cli("backup", path, folder)
        assert ran.code == 1 and str(folder) in ran.err
    assert cli("audit", path).code == 0
