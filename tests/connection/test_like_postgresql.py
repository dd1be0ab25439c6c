"""Plays the same messages to the proxy and to PostgreSQL, and compares the replies."""

import random
import struct

import pytest

from tests.connection.raw import FLUSH, Raw, bind, describe, execute, log_in, only, parse
from tests.connection.scripts import BAD_OPTIONS, FIVE, OLDER, RACES, SCRIPTS


@pytest.fixture
def postgresql(source):
    with Raw(source.socket, "postgres", database="clipped") as raw:
        yield raw


def comparable(replies):
    """Without notices of spending, or the description of rows that an error keeps from coming."""
    replies = [reply for reply in replies if reply[:2] != ("N", "00000")]
    followers = [*(reply[0] for reply in replies[1:]), ""]
    kept = [r for r, after in zip(replies, followers, strict=True) if (r[0], after) != ("T", "E")]
    return [reply for reply in kept if reply[0] != "S"], sorted(only("S", kept))


def differences(ours, theirs, steps):
    played = [(step, comparable(ours.ask(step)), comparable(theirs.ask(step))) for step in steps]
    return "\n".join(f"{s!r}\n  ours:   {a}\n  theirs: {b}" for s, a, b in played if a != b)


@pytest.mark.parametrize("name", SCRIPTS)
def test_replies_are_the_same(client, postgresql, name):
    found = differences(client, postgresql, SCRIPTS[name])
    assert not found, found


def test_the_comparison_can_fail(client, postgresql):
    assert differences(client, postgresql, ["SELECT current_user"])


def test_bad_options_have_the_same_codes(client, postgresql):
    ours = {step: client.error(step) for step in BAD_OPTIONS}
    assert ours == {step: postgresql.error(step) for step in BAD_OPTIONS}
    assert all(ours.values())


@pytest.mark.parametrize("select", [RACES, f"{FIVE} LIMIT 1", f"{FIVE} LIMIT 0"])
def test_cursors_move_in_every_direction(client, postgresql, select):
    choose = random.Random(1).choice
    plain = ["", "NEXT", "PRIOR", "FIRST", "LAST", "ALL", "FORWARD", "BACKWARD"]
    plain += ["FORWARD ALL", "BACKWARD ALL"]
    counted = ["", "ABSOLUTE", "RELATIVE", "FORWARD", "BACKWARD"]
    steps = ["BEGIN", f"DECLARE c SCROLL CURSOR FOR {select}"]
    for _ in range(400):
        direction = choose([choose(plain), f"{choose(counted)} {choose(range(-7, 8))}"])
        steps.append(f"{choose(['FETCH', 'MOVE'])} {direction} {choose(['', 'FROM', 'IN'])} c")
    found = differences(client, postgresql, steps)
    assert not found, found


@pytest.mark.parametrize(
    "parameters",
    [
        {"options": r"-c TimeZone=Asia/Tokyo --search-path=clinic,\ public -cdatestyle=German"},
        {"client_encoding": "'utf-8'", "application_name": "mine", "extra_float_digits": "3"},
        {"options": "-c timezone=Asia/Tokyo", "TimeZone": "Europe/Oslo", "DateStyle": "ISO"},
        {"options": "-c nope=1"},
        {"options": "nonsense"},
        {"TimeZone": "nowhere"},
        {"_pq_.unknown": "1"},
    ],
)
def test_startup_parameters(generous, source, parameters):
    own = (b"default_transaction_read_only", b"is_superuser", b"session_auth", b"scram_iter")
    with (
        log_in(generous, **parameters) as ours,
        Raw(source.socket, "postgres", database="clipped", **parameters) as theirs,
    ):
        greetings = [
            sorted(r for r in raw.greeting if r[0] != "S" or not r[1].startswith(own))
            for raw in (ours, theirs)
        ]
        assert greetings[0] == greetings[1]
        if not only("E", ours.greeting):
            assert not differences(ours, theirs, ["SET timezone = 'UTC'", "RESET ALL"])


def test_a_newer_protocol_is_negotiated_down(generous):
    with log_in(generous, version=3 << 16 | 2) as raw:
        assert only("v", raw.greeting) == [(struct.pack("!II", 3 << 16, 0),)]
        assert raw.value("SELECT 1") == "1"


def test_flush_sends_replies_without_sync(client):
    client.send(parse(OLDER) + describe("S") + FLUSH)
    assert [client.reply()[0] for _ in range(3)] == ["1", "t", "T"]
    client.send(bind("x") + FLUSH)
    assert client.reply() == ("E", "22P02", None)
    assert client.ask(execute()) == [("Z", b"I")]
