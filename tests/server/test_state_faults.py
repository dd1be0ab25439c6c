"""A state that cannot be written releases nothing new, and serves again once it can."""

import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing, contextmanager

import psycopg
import pytest

from tests.server.asking import ask, refused
from tests.support.proxy import Proxy, command, write_config


@pytest.fixture(scope="module")
def proxy(source, tmp_path_factory):
    started = Proxy(write_config(tmp_path_factory.mktemp("faults"), source.url()))
    yield started
    started.stop()
    assert "unexpected" not in started.log


@contextmanager
def full_disk(proxy, state):
    """Less than one page of the ledger, and room enough for the server's log."""
    before = resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (4096, before[1]))
    try:
        yield
    finally:
        resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, before)


@contextmanager
def moved_away(proxy, state):
    elsewhere = state.rename(state.with_name("elsewhere"))
    try:
        yield
    finally:
        elsewhere.rename(state)


@contextmanager
def replaced_by_a_copy(proxy, state):
    with moved_away(proxy, state):
        shutil.copytree(state.with_name("elsewhere"), state)
        try:
            yield
        finally:
            shutil.rmtree(state)


def by(column):
    return f"SELECT {column}, count(*) FROM adult GROUP BY 1 ORDER BY 1"


@pytest.mark.parametrize(
    ("fault", "old", "new"),
    [
        pytest.param(
            full_disk,
            "race",
            "sex",
            marks=pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux"),
        ),
        (moved_away, "workclass", "salary"),
        (replaced_by_a_copy, "occupation", "relationship"),
    ],
)
def test_only_held_answers_leave_while_the_state_is_unwritable(proxy, fault, old, new):
    state = proxy.config_path.with_name("state")
    with proxy.connect() as alice, proxy.connect("bob") as bob:
        held, spent = ask(alice, by(old), error=40), proxy.spent()
        with fault(proxy, state):
            for connection, column, error in [(alice, new, 40), (alice, old, 20), (bob, old, 40)]:
                failure = refused("58000", connection, by(column), error=error)
                assert "ledger" in failure.message_primary
                assert str(state) not in f"{failure.message_primary} {failure.message_detail}"
            assert ask(alice, by(old), error=40) == held
        assert ask(alice, by(old)) == held and proxy.spent() == spent
        assert ask(alice, by(new)) and proxy.spent() > spent


def test_a_ledger_locked_by_another_program_releases_nothing(proxy):
    path = proxy.config_path.with_name("state") / "ledger.sqlite"
    with proxy.connect("bob") as bob, closing(sqlite3.connect(path, isolation_level=None)) as db:
        with proxy.connect("curator") as curator:
            # Reading the history writes what is pending, which would also wait for the lock.
            ask(curator, "SELECT count(*) FROM dprovdb.history")
        db.execute("BEGIN IMMEDIATE")
        with pytest.raises(psycopg.OperationalError, match="ledger is unavailable"):
            ask(bob, by("education_num"))
        db.execute("ROLLBACK")
        assert proxy.spent("bob") == 0
        assert ask(bob, by("education_num")) and proxy.spent("bob") > 0


def test_a_second_server_on_the_folder_is_refused(proxy):
    serve = command("serve", proxy.config_path)
    done = subprocess.run(serve, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"already using the state folder {proxy.config_path.with_name('state')}" in done.stderr
    with proxy.connect() as alice:
        assert ask(alice, by("marital_status"))


def test_a_deleted_folder_is_not_started_afresh_under_a_running_server(proxy):
    """Last, since it ruins the shared proxy."""
    with proxy.connect() as alice:
        held = ask(alice, by("native_country"))
        shutil.rmtree(state := proxy.config_path.with_name("state"))
        refused("58000", alice, by("hours_per_week"))
        assert ask(alice, by("native_country")) == held
    assert not state.exists() and proxy.stop() == 0
