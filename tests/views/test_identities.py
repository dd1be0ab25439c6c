"""Golden view identities. If one changes, analysts pay again for a view that they hold."""

import hashlib
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import dprovdb
from tests.support.proxy import write_config
from tests.support.source import example

LINES = Path(__file__).with_name("identities.sql").read_text(encoding="utf-8").splitlines()
CASES = [line.split(" -- ") for line in LINES if line and not line.startswith("--")]


@pytest.fixture(scope="module")
def bought(source, tmp_path_factory):
    """Asks as an analyst who holds nothing, and returns the views that the ledger charges."""
    folder = tmp_path_factory.mktemp("identities")
    names = [f"analyst{i}" for i in range(len(CASES))]
    path = write_config(
        folder,
        source.url(),
        privacy={"epsilon": 100},
        analysts={name: {"privilege": 10, "password": name} for name in names},
        tables=example("visits")["tables"],
    )
    query = """SELECT view, definition FROM releases JOIN snapshots USING (view, generation)
               WHERE analyst = ? ORDER BY view"""
    with (
        dprovdb.open(path) as database,
        closing(sqlite3.connect(folder / "state" / "ledger.sqlite")) as ledger,
    ):

        def ask(sql):
            database.ask(analyst := names.pop(), sql)
            return dict(ledger.execute(query, [analyst]))

        yield ask


@pytest.mark.parametrize(("sql", "golden"), CASES, ids=[sql for sql, _ in CASES])
def test_a_query_buys_the_views_that_it_always_has(bought, sql, golden):
    views = bought(sql)
    assert [view[:16] for view in views] == golden.split(), views
    assert [hashlib.sha256(text.encode()).hexdigest() for text in views.values()] == list(views)
