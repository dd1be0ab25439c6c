"""No mistake of a user's ends in a traceback. In `cli`, one would fail the test."""

import os
import subprocess
import sys

import pytest

from tests.curator.ledgers import edit, ledger
from tests.support.proxy import command

READERS = ["status", "report", "audit", "refresh", "backup", "check"]


def arguments(name, path):
    new = path.parent / "new"
    return [name, path, *{"report": ["-o", new], "backup": [new]}.get(name, [])]


@pytest.mark.parametrize("name", [*READERS, "serve"])
def test_a_missing_configuration(cli, tmp_path, name):
    ran = cli(*arguments(name, tmp_path / "missing.yaml"))
    assert ran.code == 2 and "missing.yaml: cannot read the file" in ran.err


@pytest.mark.parametrize("name", READERS)
def test_a_file_that_is_no_ledger(cli, spent, name):
    path = spent()
    (path.parent / "state" / "ledger.sqlite").write_bytes(b"something else" * 1000)
    ran = cli(*arguments(name, path))
    assert ran.code == 1 and "from a backup" in ran.err


@pytest.mark.parametrize("name", ["status", "report"])
@pytest.mark.parametrize("sql", ["UPDATE releases SET entry = 'x'", "DELETE FROM snapshots"])
def test_a_damaged_row(cli, spent, name, sql):
    with ledger(path := spent()) as db:
        db.execute(sql)
    ran = cli(*arguments(name, path))
    assert ran.code == 1 and "dprovdb audit" in ran.err


@pytest.mark.parametrize("name", ["status", "report"])
def test_another_mechanism_than_the_ledgers(cli, spent, name):
    ran = cli(*arguments(name, edit(spent("vanilla"), privacy={"epsilon": 3.2})))
    assert ran.code == 2 and "spending under `vanilla`" in ran.err


@pytest.mark.parametrize("options", [[], ["--json"]])
@pytest.mark.slow
def test_a_closed_pipe(spent, options):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing) as pipe:
        status = command("status", spent(), *options)
        ran = subprocess.run(status, stdout=pipe, stderr=subprocess.PIPE)
    assert (ran.returncode, ran.stderr) == (1, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk():
    with open("/dev/full", "w") as full:
        ran = subprocess.run(command("password"), input=b"x", stdout=full, stderr=subprocess.PIPE)
    assert (ran.returncode, ran.stderr) == (1, b"error: [Errno 28] No space left on device\n")


def test_help_needs_no_heavy_import():
    code = "import sys, dprovdb.cli; print(*{'numpy', 'scipy', 'psycopg'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code]) == b"\n"
