"""psql, in each version at hand, and pgcli."""

import os
import pty
import re
import select
import shutil
import subprocess
import sys
import termios
from contextlib import contextmanager

import pytest

from dprovdb.mirror.embedded import installed_binaries
from tests.clients.programs import environment, output_of

PSQL = {
    "bundled 18": str(installed_binaries() / "psql"),
    "bundled 16": str(installed_binaries().parents[1] / "pginstall" / "bin" / "psql"),
    "system": "psql",
}
COMMANDS = {
    r"\dt": r"public\|adult\|table",
    r"\dt+ clinic.*": r"visits.*aggregate queries only",
    r"\d": r"public\|adult",
    r"\d adult": r"age\|integer",
    r"\d+ clinic.visits": r"Ward\|character varying\(20\).*Pédiatrie",
    r"\d dprovdb.budget": r"epsilon_spent",
    r"\dn+": r"clinic",
    r"\l+": r"dprovdb\|",
    r"\du": r"alice",
    r"\df dprovdb.*": r"stderr",
    r"\dp adult": r"=r/",
    r"\dx": r"plpgsql",
    r"\dO pg_catalog.ucs_basic": r"ucs_basic",
    r"\encoding": r"UTF8",
    r"SELECT sex, avg(age) FROM adult GROUP BY 1 \gdesc": r"avg\|numeric",
}
PGCLI = [sys.executable, "-c", "from pgcli.main import cli; cli()"]


@pytest.fixture(params=PSQL)
def psql(request, url):
    if not shutil.which(PSQL[request.param]):
        pytest.skip(f"there is no {request.param} psql")
    return [PSQL[request.param], "-X", url]


@contextmanager
def terminal(command, home):
    """Gives a function that types keys and then waits for a pattern on the screen."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(ours, (50, 200))
    env = environment(home, TERM="xterm", PROMPT_TOOLKIT_NO_CPR="1")
    process = subprocess.Popen(
        command, stdin=theirs, stdout=theirs, stderr=theirs, env=env, start_new_session=True
    )
    os.close(theirs)

    def type_keys(keys, pattern):
        os.write(ours, keys.encode())
        screen = ""
        while not re.search(pattern, re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", screen)):
            assert select.select([ours], [], [], 60)[0], screen
            screen += os.read(ours, 1 << 16).decode(errors="replace")
        return screen

    try:
        yield type_keys
    finally:
        process.kill()
        process.wait()
        os.close(ours)


def test_psql_describes_the_catalog(psql, tmp_path):
    script = "".join(f"{command}\n\\echo ====\n" for command in COMMANDS)
    output = output_of([*psql, "-A", "-v", "ON_ERROR_STOP=1"], tmp_path, script)
    for pattern, part in zip(COMMANDS.values(), output.split("====")[:-1], strict=True):
        assert re.search(pattern, part), part
    assert "patient_name" not in output


def test_psql_runs_a_script(psql, tmp_path, races):
    sql, rows = races
    script = rf"""
        \set ON_ERROR_ROLLBACK on
        SET client_min_messages = warning;
        BEGIN;
        SELECT * FROM adult;
        \echo :SQLSTATE
        \copy ({sql}) TO 'races.csv' CSV HEADER
        \copy dprovdb.budget (analyst) TO STDOUT
        COMMIT;
        SELECT count(*) AS everyone FROM adult \gset
        \echo :everyone
        \set FETCH_COUNT 2
        {sql};
    """
    lines = output_of([*psql, "-Atq", "-F,"], tmp_path, script).splitlines()
    expected = [f"{race},{count}" for race, count in rows]
    assert lines[-len(rows) - 3 :] == ["42501", "alice", str(sum(n for _, n in rows)), *expected]
    assert (tmp_path / "races.csv").read_text().splitlines() == ["race,count", *expected]


def test_psql_completes_names(psql, tmp_path):
    with terminal(psql, tmp_path) as type_keys:
        type_keys("", "=> ")
        assert type_keys("SELECT count(*) FROM adu\t", "adult")
        assert type_keys("WHERE hours_\t", "hours_per_week")
        assert type_keys("> 200 LIMIT 0;\n", "0 rows")
        assert type_keys("\\d clinic.v\t", "clinic.visits")


def test_pgcli(url, tmp_path, older):
    with terminal([*PGCLI, url], tmp_path) as type_keys:
        type_keys("", "any>")
        assert type_keys("\\dt\r", r"public +\| adult")
        assert type_keys("\\d+ adult\r", "17 to 90")
        assert type_keys("SELECT count(*) FROM adult WHERE age > 40;\r", rf"\| {older(40)} ")


def test_pgcli_completes_names(url):
    from pgcli.completion_refresher import CompletionRefresher
    from pgcli.pgcompleter import PGCompleter
    from pgcli.pgexecute import PGExecute
    from prompt_toolkit.document import Document

    completer, executor = PGCompleter(), PGExecute(dsn=url)
    with executor.conn:
        for refresh in CompletionRefresher.refreshers.values():
            refresh(completer, executor)
    found = completer.get_completions(Document("SELECT count(*) FROM adult WHERE hours"), None)
    assert "hours_per_week" in [each.text for each in found]
