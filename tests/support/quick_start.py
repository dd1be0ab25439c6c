"""Spares the tests' proxies the two slow steps of a start, `initdb` and Python's imports.

Each mirror gets a copy of one new cluster, and `Forked` starts from a process that has done the
imports. Run as a script, this is the `dprovdb` command with only the first of those changes.

Mirrors run on the build that DPROVDB_TEST_POSTGRES names, or else on the bundled one, whatever is
installed.
"""

import multiprocessing
import os
import subprocess
import sys
import zlib
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from dprovdb import cli
from dprovdb.mirror.embedded import EmbeddedPostgres
from dprovdb.server import mirror_setup

VARIABLE = "DPROVDB_TEST_CLUSTERS"  # the folder that keeps them
OTHER_BUILD = os.environ.get("DPROVDB_TEST_POSTGRES")  # a folder of binaries
_initialise = EmbeddedPostgres._initialise

_forks = multiprocessing.get_context("forkserver")
# Each child imports the main module again, which is pytest's.
_forks.set_forkserver_preload([__name__, "dprovdb.server.loop", "dprovdb.server.startup", "pytest"])


def _copied(postgres):
    name = f"{postgres._superuser}-{zlib.crc32(os.fsencode(postgres._binaries or ''))}"
    kept, data = Path(os.environ[VARIABLE], name), postgres.folder / "data"
    if kept.exists():
        subprocess.run(["cp", "-a", kept, data], check=True)
        return
    _initialise(postgres)
    if postgres._superuser != "postgres":  # a source is made in the usual way
        draft = kept.with_name(postgres.folder.name)
        subprocess.run(["cp", "-a", data, draft], check=True)
        with suppress(OSError):  # another process was first
            draft.rename(kept)


@contextmanager
def copying():
    named = os.environ.get("DPROVDB_TEST_POSTGRES")  # a test may have unset it for its proxy
    builds = [Path(named)] if named else []
    with (
        patch.object(EmbeddedPostgres, "_initialise", _copied),
        patch.object(mirror_setup, "installations", lambda: builds),
    ):
        yield


class Forked:
    """The `dprovdb` command in a process of its own, with the methods of `Popen` that tests use."""

    def __init__(self, arguments, log_path):
        self.args = ["dprovdb", *map(str, arguments)]
        self._process = _forks.Process(
            target=_main, args=(self.args, dict(os.environ), log_path), daemon=True
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _main(arguments, environment, log_path):
    sys.argv = arguments
    os.environ.clear()
    os.environ.update(environment)
    with log_path.open("w") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    with copying():
        cli.main()


if __name__ == "__main__":
    with copying():
        cli.main()
