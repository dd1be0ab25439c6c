"""Seeded junk for the sorter and for a whole connection. DPROVDB_FUZZ_INPUTS raises the count."""

import os
import random
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from dprovdb import config
from dprovdb.errors import Error
from dprovdb.fastpath.connection import FastConnection
from dprovdb.server.startup import open_service
from dprovdb.sql.parse.sorter import sort
from dprovdb.sql.parse.statements import Select, Statement
from dprovdb.wire import messages
from tests.connection.scripts import BAD_OPTIONS, SCRIPTS
from tests.support.compare import cases
from tests.support.proxy import write_config
from tests.support.source import ROOT
from tests.wire.frontend import fields, split

INPUTS = int(os.environ.get("DPROVDB_FUZZ_INPUTS", 20_000))
STEPS = [step for steps in SCRIPTS.values() for step in steps if isinstance(step, str)]
SEEDS = [*STEPS, *BAD_OPTIONS, *cases("answered"), "/*+ error(9) */ EXPLAIN (FORMAT json) SELECT 1"]
PIECES = [re.findall(r"\w+|\s+|.", seed) for seed in SEEDS]
WORDS = sorted({piece for pieces in PIECES for piece in pieces})
ODD = [*"'\"()[];,.*$\\-\n\fſİ٣\U0001f600", "/*", "*/", "/*+", "--", "$$", "$1", "E'", "U&", '""']
ODD += ["E'\\u0000'", "E'\\xff'", "E'\\ud800'", "1e999", "9" * 30, "x" * 70, "dprovdb.", "''"]


def junk(rng):
    if rng.random() < 0.1:
        return "".join(rng.choices(ODD + WORDS, k=rng.randrange(12)))
    pieces = list(rng.choice(PIECES))
    for _ in range(rng.choice([0, 1, 1, 2, 4])):
        at = rng.randint(0, len(pieces))
        other = rng.choice(PIECES)
        put = [[], [rng.choice(WORDS)], [rng.choice(ODD)], other[rng.randint(0, len(other)) :]]
        pieces[at : at + rng.choice([0, 1, 1, 3, 999])] = rng.choice(put)
    return "".join(pieces)


def test_the_sorter_sorts_or_refuses():
    rng, kinds, refused = random.Random(1), set(), 0
    for _ in range(INPUTS):
        text = junk(rng)
        try:
            statements = sort(text, 64)
        except Error as error:
            assert error.sqlstate in ("42601", "54001"), text
            assert error.position is None or 1 <= error.position <= len(text) + 1, text
            refused += 1
            continue
        kinds.update(map(type, statements))
        for each in statements:
            assert not isinstance(each, Select) or text.startswith(each.text, each.offset), text
    assert kinds == set(Statement.__args__)
    assert 0 < refused < INPUTS


def long_inputs():
    """1 MiB of whatever a careless pattern would scan again from each position."""
    for start, unit, end in [
        *(("/*+", unit, "x*/ SELECT 1") for unit in (" ", "error(", "error ", "error(1),")),
        *(("SET a = ", unit, "") for unit in ("'a'\n", "'a' \n--\n ", "$a$$b", "$a", "1e", "U&")),
        *(("SET a = E'", unit, end) for unit in ("\\", "''", "\\1") for end in ("", "'")),
        *(("", unit, "") for unit in ("/*", "/*/", '""', " ", "é", ";")),
        ("SET a = 'a'", "\n", "x"),
        ("SET a = $", "a", "$"),
        ("/*+ error(", "1", "x) */ SELECT 1"),
    ]:
        yield start + unit * ((2**20 - 64) // len(unit)) + end


def sort_long_inputs():
    from dprovdb.connection.settings import FIXED_DEFAULTS, Settings

    settings = Settings({**FIXED_DEFAULTS, "dprovdb.error": "50"})
    for text in long_inputs():
        with suppress(Error):
            for statement in sort(text, 64):
                settings.asking(getattr(statement, "hints", ()))


@pytest.mark.slow
def test_long_inputs_do_not_hang():
    """In a process of its own, since nothing interrupts a pattern. Quadratic time takes hours."""
    code = "from tests.connection.test_fuzz import sort_long_inputs; sort_long_inputs()"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, timeout=300).returncode == 0


def junk_messages(rng):
    text = junk(rng).encode()
    if rng.random() < 0.6:
        return [messages.Query(text)]
    names, values = [b"", b"", b"p", b"c", b"\xff"], [None, b"1", b"", b"\0\0\0\1", b"{1}", b"x"]
    types = [0, 16, 23, 25, 705, 1007, 1082, 1186, 2249, 2275, 2277, 2278, 2281, 99_999]
    count, formats = rng.choice([0, 0, 1, 2]), [(), (), (1,), (0, 1)]
    name, portal = rng.choice(names), rng.choice(names)
    bound = rng.choice(formats[:3]), tuple(rng.choices(values, k=count)), rng.choice(formats)
    usual = [
        messages.Parse(name, text, tuple(rng.choices(types, k=count))),
        messages.Describe(b"S", name),
        messages.Bind(portal, name, *bound),
        messages.Describe(b"P", portal),
        messages.Execute(portal, rng.choice([0, 1])),
        messages.Execute(portal, 0),
        messages.Close(*rng.choice([(b"S", name), (b"P", portal)])),
    ]
    return [*(message for message in usual if rng.random() < 0.85), messages.Sync()]


@pytest.fixture
def service(source, tmp_path):
    path = write_config(tmp_path, source.url(), privacy={"epsilon": 1e6})
    with open_service(config.load(path)) as service:
        yield service


def test_a_connection_survives_junk_and_charges_only_with_a_notice(service, caplog, monkeypatch):
    rng, codes, accountant = random.Random(2), set(), service.engine.accountant

    def forbidden(*_):
        raise AssertionError("the mirror was used on the event loop")

    def reply(message):
        with monkeypatch.context() as patch:
            patch.setattr(service.mirror, "backend", forbidden)
            now = connection.reply_now(message)
        return b"".join(connection.reply(message)) if now is None else now

    for i in range(INPUTS // 10):
        if i % 20 == 0:
            connection = FastConnection(service, "alice", {})
        sent, held = junk_messages(rng), dict(accountant.holdings["alice"].releases)
        replies = split(b"".join(map(reply, sent)))
        assert [kind for kind, _ in replies].index(b"Z") == len(replies) - 1, sent
        reports = [fields(body.decode("latin-1").encode()) for k, body in replies if k in b"EN"]
        codes.update(report["C"] for report in reports)
        assert "unexpected" not in caplog.text, sent
        if accountant.holdings["alice"].releases != held:
            quiet = connection._session.settings.values["client_min_messages"] != "notice"
            assert quiet or any("spent" in report["M"] for report in reports), sent
            assert len(sent) > 1 or all(report["C"] != "42601" for report in reports), sent
        if replies[-1][1] == b"E" and rng.random() < 0.7:
            reply(messages.Query(b"ROLLBACK"))
    assert {"00000", "42601", "25P02", "08P01"} <= codes
