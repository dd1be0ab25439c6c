"""Spares the tests' proxies the two slow steps of a start, `initdb` and Python's imports.

Each mirror gets a copy of one new cluster, and `Forked` starts from a process that has done the
imports. Run as a script, this is the `dprovdb` command with only the first of those changes.
"""

import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from dprovdb import cli
from dprovdb.mirror.embedded import EmbeddedPostgres

VARIABLE = "DPROVDB_TEST_CLUSTERS"  # the folder that keeps them
_initialise = EmbeddedPostgres._initialise

_forks = multiprocessing.get_context("forkserver")
# Each child imports the main module again, which is pytest's.
_forks.set_forkserver_preload([__name__, "dprovdb.server.loop", "dprovdb.server.startup", "pytest"])


def _copied(postgres):
    kept, data = Path(os.environ[VARIABLE], postgres._superuser), postgres.folder / "data"
    if kept.exists():
        subprocess.run(["cp", "-a", kept, data], check=True)
        return
    _initialise(postgres)
    if postgres._superuser != "postgres":  # a source is made in the usual way
        draft = kept.with_name(postgres.folder.name)
        subprocess.run(["cp", "-a", data, draft], check=True)
        with suppress(OSError):  # another process was first
            draft.rename(kept)


copying = patch.object(EmbeddedPostgres, "_initialise", _copied)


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
    with copying:
        cli.main()


if __name__ == "__main__":
    with copying:
        cli.main()
