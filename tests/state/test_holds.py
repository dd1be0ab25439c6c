"""What a statement holds is seen by every other, for just as long as it runs."""

import subprocess
import sys
from fractions import Fraction

import psycopg
import pytest
from pydantic import SecretStr

from dprovdb.errors import Unavailable
from dprovdb.interrupt import Interrupt
from dprovdb.state.holds import Hold
from tests.server.asking import wait_until
from tests.state.purchases import buy_keys, opened
from tests.state.relay import Relay

THIRD = Fraction(1, 3)
HOLDER = """
import sys
from pydantic import SecretStr
from tests.state.test_holds import held, opened
with opened(SecretStr(sys.argv[1])) as accountant:
    held(accountant)
    print(flush=True)
    input()
"""


def held(accountant, analyst="alice"):
    with accountant.charging():
        accountant.hold(hold := Hold(analyst, THIRD, Fraction(2)))
    return hold


def seen(accountant, but=None):
    with accountant.charging():
        holds = accountant.held_by_others(but or Hold("nobody"))
    return sorted((each.analyst, each.own, each.shared) for each in holds)


@pytest.fixture
def one(url):
    with opened(SecretStr(url)) as accountant:
        yield accountant


@pytest.fixture
def other(url):
    with opened(SecretStr(url)) as accountant:
        yield accountant


def test_others_see_the_amounts_that_were_committed(location):
    with opened(location) as accountant:
        first, twin = held(accountant), held(accountant)
        first.own = Fraction(7)
        assert seen(accountant, but=twin) == [("alice", THIRD, 2)]
        with pytest.raises(KeyError), accountant.charging():
            accountant.hold(first)
            accountant.hold(Hold("bob", THIRD, THIRD))
            raise KeyError
        assert seen(accountant, but=twin) == [("alice", THIRD, 2)]
        with accountant.charging():
            accountant.hold(first)
        assert seen(accountant, but=twin) == [("alice", 7, 2)]
        for hold in (first, first, twin, Hold("bob")):
            accountant.release(hold)
        assert seen(accountant) == [] and accountant.ledger.format() == 1


def test_proxies_see_each_other_and_a_cancelled_statement_releases_too(one, other):
    alices, bobs = held(one), held(other, "bob")
    assert seen(one) == seen(other) == [("alice", THIRD, 2), ("bob", THIRD, 2)]
    (interrupt := Interrupt()).cancel()
    with interrupt.in_force():
        one.release(alices)
    wait_until(lambda: seen(other, but=bobs) == [])
    assert seen(one) == [("bob", THIRD, 2)]


def test_a_release_that_cannot_be_written_now_is_written_later(one, other):
    hold = held(one)
    with other.charging():
        one.release(hold)  # which would never return if it waited for the lock
    wait_until(lambda: seen(other) == [])


@pytest.mark.slow
def test_a_killed_proxy_holds_nothing(url, other):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, url], **pipes) as holder:
        holder.stdout.readline()
        assert seen(other) == [("alice", THIRD, 2)]
        holder.kill()
    wait_until(lambda: seen(other) == [])
    with other.ledger.reading() as db:
        assert not db.execute("SELECT 1 FROM facts WHERE name LIKE 'holds%'").fetchall()


def test_a_proxy_holds_nothing_while_it_is_cut_off_and_all_again_once_it_is_back(url, one, other):
    held(one)
    with one.ledger.exclusive, psycopg.connect(url) as admin:  # so it cannot reconnect yet
        backend = one.ledger.store.writer.connection.info.backend_pid
        admin.execute("SELECT pg_terminate_backend(%s)", [backend])
        wait_until(lambda: seen(other) == [])
    wait_until(lambda: seen(other) == [("alice", THIRD, 2)])


def test_a_commit_that_only_seemed_to_fail_leaves_nothing_held(url, other):
    relay = Relay(url)
    with opened(SecretStr(relay.url)) as accountant:
        relay.cut = "after"
        with pytest.raises(Unavailable):
            buy_keys(accountant, [], hold=Hold("alice", THIRD, THIRD))
        wait_until(lambda: other.entries == 1)
        wait_until(lambda: seen(other) == [])
    relay.close()


def test_nothing_is_sent_while_nobody_holds_anything(url):
    relay = Relay(url)
    with opened(SecretStr(relay.url)) as accountant, accountant.ledger.exclusive:
        with accountant.charging():
            sent = relay.sent
            assert accountant.held_by_others(Hold("alice")) == []
            assert relay.sent.count(b"facts") == sent.count(b"facts")
        accountant.release(Hold("alice"))
        assert relay.sent.count(b"BEGIN") == sent.count(b"BEGIN")
    relay.close()
