import itertools
import shutil
from contextlib import suppress

import pytest

import dprovdb
from dprovdb.cli import run
from dprovdb.curator.actions import migrate
from tests.curator.ledgers import ANALYSTS, MARKUP, edit
from tests.support.proxy import write_config

_databases = itertools.count()


@pytest.fixture(scope="session")
def database(source):
    """Makes a new database from some SQL, and gives its name."""

    def database(sql):
        name = f"curator{next(_databases)}"
        with source.connect() as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
        with source.connect(name) as connection:
            connection.execute(sql)
        return name

    return database


@pytest.fixture(scope="session")
def originals(source, tmp_path_factory):
    """One story under each mechanism. The tests' figures depend on its every step."""
    made = {}

    def original(mechanism):
        if mechanism in made:
            return made[mechanism]
        path = write_config(
            tmp_path_factory.mktemp(mechanism),
            source.url(),
            privacy={"mechanism": mechanism, "analyst_limits": "max"},
            analysts=ANALYSTS,
        )
        ages, wards = "SELECT age, count(*) FROM adult GROUP BY 1", 'clinic.visits GROUP BY "Ward"'
        with dprovdb.open(path) as db:
            for analyst, epsilon in (("alice", 0.5), ("bob", 0.3), ("bob", 0.7), ("alice", 0.6)):
                db.ask(analyst, ages, epsilon=epsilon)
            db.ask("alice", ages, epsilon=0.1)
            db.ask("alice", f"SELECT count(*) FROM {wards}", epsilon=0.2)
            with suppress(SystemExit):
                run(["refresh", str(path), "clinic.visits"])
            db.ask(MARKUP, "SELECT sum(fee) FROM clinic.visits", error=40)
            for sql in (ages, "SELECT '</code><script>alert(1)</script>\u202e', * FROM adult"):
                with pytest.raises(dprovdb.Error):
                    db.ask("bob", sql, epsilon=3)
        return made.setdefault(mechanism, path)

    return original


@pytest.fixture
def spent(originals, tmp_path):
    """A configuration with a copy of the story's ledger, and with these keys replaced."""
    copies = itertools.count()

    def spent(mechanism="lossless", **changes):
        original = originals(mechanism)
        folder = shutil.copytree(original.parent, tmp_path / f"copy{next(copies)}")
        return edit(folder / original.name, **changes)

    return spent


@pytest.fixture
def spent_anywhere(spent, state):
    """The same, with the ledger in a folder and then in PostgreSQL."""

    def spent_anywhere(mechanism="lossless"):
        path = spent(mechanism)
        if state != "state":
            migrate(path.parent / "state", state)
        return edit(path, state=state)

    return spent_anywhere
