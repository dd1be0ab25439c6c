"""Configurations, and `dprovdb serve` as a child process."""

import os
import re
import signal
import subprocess
import sys
import time

import psycopg
import yaml

from tests.support import quick_start
from tests.support.source import example

# With these settings, under `epsilon: 1e12`, answers are PostgreSQL's to within 0.001.
EXACT = "-c dprovdb.error=0.001 -c dprovdb.threshold=1"


def write_config(folder, source, **changes):
    """Both example tables, for alice (privilege 10), bob (4) and the admin curator.

    Every password is the user's name. `privacy` is merged in; other keys replace the defaults.
    """
    adult, visits = example("adult"), example("visits")
    settings = {
        "source": source,
        "state": "state",
        "listen": {"port": 0},
        "analysts": {
            "alice": {"privilege": 10, "password": "alice"},
            "bob": {"privilege": 4, "password": "bob"},
        },
        "admins": {"curator": {"password": "curator"}},
        "tables": adult["tables"] | visits["tables"],
        "views": {} if "tables" in changes else adult["views"],
        "settings": {"unreliable": "show"},  # so that no chance WARNING passes for a charge
        **changes,
        "privacy": {"epsilon": 3.2, **changes.get("privacy", {})},
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "dprovdb.yaml"
    path.write_text(yaml.safe_dump(settings, allow_unicode=True), encoding="utf-8")
    return path


def command(*arguments):
    return [sys.executable, "-m", "dprovdb", *map(str, arguments)]


class Proxy:
    def __init__(self, config_path, **popen):
        self.config_path = config_path
        self._log_path = config_path.with_suffix(".log")
        self._popen = popen
        if popen or quick_start.VARIABLE not in os.environ:
            self.start()
        else:
            self._log_path.write_text("")
            self.process = quick_start.Forked(["serve", config_path], self._log_path)
            self._wait_until_listening()

    @property
    def log(self):
        return self._log_path.read_text()

    def start(self):
        """In a new interpreter, so that a restart shares nothing, not even a hash seed."""
        with self._log_path.open("w") as log:
            serve = command("serve", self.config_path)
            if quick_start.VARIABLE in (self._popen.get("env") or os.environ):
                serve = [sys.executable, "-P", quick_start.__file__, "serve", self.config_path]
            self.process = subprocess.Popen(serve, stdout=log, stderr=log, **self._popen)
        self._wait_until_listening()

    def _wait_until_listening(self):
        self.port = int(self.wait_for(r"listening on \S+:(\d+)")[1])

    def wait_for(self, pattern, after=0):
        """The first match in the log, from character `after` on."""
        deadline = time.monotonic() + 60
        while not (match := re.search(pattern, self.log[after:])):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log
            time.sleep(0.02)
        return match

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
        return self.process.wait(30)

    def url(self, user="alice"):
        return f"postgresql://{user}:{user}@127.0.0.1:{self.port}/any"

    def connect(self, user="alice", **options):
        return psycopg.connect(self.url(user), **{"autocommit": True, **options})

    def spent(self, analyst="alice"):
        """An analyst's ε, or the table's for None."""
        query = "SELECT epsilon_spent FROM dprovdb.budget WHERE analyst IS NOT DISTINCT FROM %s"
        with self.connect("curator") as connection:
            return connection.execute(query, [analyst]).fetchone()[0]
