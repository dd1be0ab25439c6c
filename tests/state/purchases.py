"""Charges made straight on an accountant, with no engine."""

import hashlib
import json
from contextlib import closing, contextmanager

from dprovdb.privacy.mechanisms import Demand, Lossless
from dprovdb.privacy.noise import Secret
from dprovdb.sources.spool import spooled
from dprovdb.state.accountant import Accountant
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import Event, NewSnapshot, Snapshot
from dprovdb.state.registration import Registration

MECHANISM = Lossless(1e-6, 1e-9)
FIXED = {"mechanism": "lossless", "neighbors": "add_remove"}


@contextmanager
def opened(location, spending=True):
    with closing(Ledger(location, spending)) as ledger:
        accountant = Accountant(ledger, MECHANISM)
        if spending:
            accountant.follow(MECHANISM, Registration(fixed=FIXED))
        yield accountant


def hidden(count):
    return ((f"hidden {n}", n + 2) for n in range(count))


def buy_keys(accountant, rows, table="t", hold=None):
    """A first look at a view that has these keys. Gives its snapshot."""
    definition = json.dumps({"table": ["public", table], "sum": "rows", "shape": []})
    id = accountant.current(hashlib.sha256(definition.encode()).hexdigest())
    snapshot = Snapshot(id, table, table, (), False, 0, 1.0, 1.0)
    new = NewSnapshot(snapshot, definition, Secret([], bytes(32), spooled(rows)))
    with accountant.charging():
        if hold is not None:
            accountant.hold(hold)
        release = MECHANISM.release(accountant.provenance.column(id), "alice", Demand(1.0))
        event = Event(0.0, "alice", "SELECT", "charged", 1.0)
        accountant.ledger.append([new], [release], event, 1e-9)
    return id


def rows_in(chunks):
    return [row for chunk in chunks for row in zip(chunk.keys, chunk.weights, strict=True)]
