"""Runs client programs apart from the user's own settings, and skips where one is missing."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

JDBC_JAR = Path("/usr/share/java/postgresql.jar")
ODBC_DRIVER = "PostgreSQL Unicode"


def environment(home, **more):
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PG", "XDG"))}
    return kept | {"HOME": str(home), "LC_ALL": "C.UTF-8", "PAGER": "cat", **more}


def output_of(command, folder, script="", **more):
    """Both streams together."""
    done = subprocess.run(
        list(map(str, command)),
        input=script,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        cwd=folder,
        env=environment(folder, **more),
        timeout=120,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def java():
    """The command that runs a source file with the driver."""
    if not (shutil.which("javac") and JDBC_JAR.exists()):
        pytest.skip("install default-jdk-headless and libpostgresql-jdbc-java")
    return ["java", "-XX:TieredStopAtLevel=1", "-cp", JDBC_JAR]


def odbc():
    reason = "install odbc-postgresql and unixodbc"
    pyodbc = pytest.importorskip("pyodbc", reason=reason, exc_type=ImportError)
    if ODBC_DRIVER not in pyodbc.drivers():
        pytest.skip(reason)
    return pyodbc
