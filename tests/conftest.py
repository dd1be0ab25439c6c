import os
from contextlib import ExitStack
from typing import NamedTuple
from unittest.mock import patch

import pytest
from hypothesis import settings

import dprovdb
from dprovdb.cli import run
from dprovdb.sources.postgres.source import PostgresSource
from tests.connection.raw import log_in
from tests.server.scratch import Scratch
from tests.support import quick_start
from tests.support.proxy import EXACT, Proxy, write_config
from tests.support.source import ADULT_FILE, ROOT, example, start_source
from tests.support.states import ledger_url

pytest_plugins = ["tests.support.timing"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def copied_clusters(tmp_path_factory):
    variables = {
        quick_start.VARIABLE: str(tmp_path_factory.mktemp("clusters")),
        "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin while each child starts
    }
    with patch.dict(os.environ, variables), quick_start.copying():
        yield


@pytest.fixture(scope="session")
def source():
    """Shared, so tests must not change its tables or stop it. They may add databases."""
    with start_source() as postgres:
        yield postgres


@pytest.fixture
def adult_file():
    if ADULT_FILE is None:
        pytest.skip("set ADULT_DATA to the path of the UCI file adult.data")
    return ADULT_FILE


@pytest.fixture
def truth(source):
    """A connection to plain PostgreSQL, with the tables as they are clipped."""
    with source.connect("clipped") as connection:
        yield connection


@pytest.fixture(scope="session")
def generous(source, tmp_path_factory):
    """A shared proxy whose budget is so large that noise can be made negligible."""
    folder = tmp_path_factory.mktemp("generous")
    proxy = Proxy(write_config(folder, source.url(), privacy={"epsilon": 1e24}))
    yield proxy
    proxy.stop()
    assert "unexpected" not in proxy.log


@pytest.fixture(params=["folder", "postgresql"])
def state(request, source):
    """A new value for the key `state`. A test that takes it runs against both kinds of ledger."""
    return "state" if request.param == "folder" else ledger_url(source)


@pytest.fixture
def serve(source, tmp_path):
    """Starts a proxy of the test's own, with these changes to `write_config`."""
    started = []

    def start(**changes):
        folder = tmp_path / f"proxy{len(started)}"
        started.append(Proxy(write_config(folder, **{"source": source.url(), **changes})))
        return started[-1]

    yield start
    for proxy in started:
        proxy.stop()
    assert not any("ERROR unexpected " in proxy.log for proxy in started)


@pytest.fixture
def database(source, tmp_path):
    """Opens a database in process, with these changes to `write_config`."""
    with ExitStack() as stack:

        def start(**changes):
            folder = tmp_path / f"database{len(list(tmp_path.iterdir()))}"
            path = write_config(folder, **{"source": source.url(), **changes})
            return stack.enter_context(dprovdb.open(path))

        yield start


@pytest.fixture
def scans(monkeypatch):
    """The views of each scan that runs in process."""
    seen, scan = [], PostgresSource.scan

    def recording(self, views, *arguments):
        seen.append(list(views))
        return scan(self, views, *arguments)

    monkeypatch.setattr(PostgresSource, "scan", recording)
    return seen


@pytest.fixture
def client(generous):
    """A raw connection whose counts are exact."""
    with log_in(generous, options=EXACT) as raw:
        yield raw


@pytest.fixture
def scratch():
    with Scratch() as made:
        yield made


class Ran(NamedTuple):
    code: int
    out: str
    err: str  # with the log


@pytest.fixture
def cli(capsys, caplog):
    """Runs a command in this process, which saves a second of imports."""

    def cli(*arguments):
        capsys.readouterr()
        caplog.clear()
        with pytest.raises(SystemExit) as exit:
            run(list(map(str, arguments)))
        out, err = capsys.readouterr()
        return Ran(exit.value.code, out, caplog.text + err)

    return cli


@pytest.fixture(scope="session")
def open_shop(source):
    """The arguments of `write_config` for config/shop.yaml, which declares no bound, cap or list.

    Its rows are in the database `open_shop`, which tests must not change.
    """
    with source.connect() as connection:
        connection.execute("CREATE DATABASE open_shop")
    with source.connect("open_shop") as connection:
        connection.execute((ROOT / "config" / "shop.sql").read_text())
        connection.execute("ANALYZE")
    shop = example("shop")
    return {"source": source.url("open_shop"), "tables": shop["tables"], "privacy": shop["privacy"]}
