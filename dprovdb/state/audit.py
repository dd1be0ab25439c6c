"""Recomputes every charge from the log of releases, and checks that the ledger is as written."""

import hashlib
import json
import math
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Any

from dprovdb.privacy import clipping, layers, selection, spreading
from dprovdb.privacy.gaussian import precision_at_most
from dprovdb.privacy.mechanisms import MECHANISMS, Demand
from dprovdb.privacy.provenance import Loss, Provenance, Release, SnapshotId
from dprovdb.state import rows
from dprovdb.state.chunks import NO_CELLS, chunk_rows
from dprovdb.state.formats import tables_of
from dprovdb.state.store import Db
from dprovdb.views.definition import learned_kind

_MOST_FINDINGS = 20


@dataclass(frozen=True)
class Audit:
    releases: int
    findings: list[str]  # none of them holds a cell or a key


def audit(db: Db) -> Audit:
    def findings() -> Iterator[str]:
        try:
            if isinstance(db, sqlite3.Connection):
                yield from (text for (text,) in db.execute("PRAGMA quick_check") if text != "ok")
            facts = dict(db.execute("SELECT name, value FROM facts"))
            if db.execute("SELECT 1 FROM releases LIMIT 1").fetchone():
                yield from _accounting(db, facts.get("mechanism"), facts.get("neighbors"))
            yield from _snapshots(db)
            if "chunks" in tables_of(db):
                yield from _stray_chunks(db)
            yield from _seals(db, facts)
            yield from _history(db)
        except (sqlite3.Error, *rows.UNREADABLE) as error:
            yield f"a row cannot be read ({type(error).__name__})"

    found = list(islice(findings(), _MOST_FINDINGS))
    return Audit(0 if found else db.execute("SELECT count(*) FROM releases").fetchone()[0], found)


def _accounting(db: Db, mechanism: str | None, neighbors: str | None) -> Iterator[str]:
    if mechanism is None or mechanism not in MECHANISMS:
        yield "the ledger does not say which mechanism made its releases"
    else:
        yield from _charges(db, mechanism)
    if neighbors not in ("add_remove", "replace"):
        yield "the ledger does not say which neighbors its releases hide"
    else:
        yield from _sensitivities(db, neighbors)


def _charges(db: Db, name: str) -> Iterator[str]:
    provenance = Provenance()
    definitions = db.execute("SELECT view, definition FROM snapshots")
    of_keys = {view for view, definition in definitions if learned_kind(definition) == "keys"}
    for id, *row in db.execute("SELECT * FROM releases ORDER BY id"):
        stored, release_delta = rows.release_from(row), row[12]
        mechanism = MECHANISMS[name](release_delta, release_delta)
        precision = stored.precision * (1 - 1e-12)  # another machine's last bits may differ
        if stored.epsilon is not None:
            precision = precision_at_most(float(stored.epsilon), release_delta)
        elif not mechanism.nested:
            precision = stored.precision
        column = provenance.column(stored.snapshot)
        # The threshold follows from the first release's rate, so any rate above 0 is a true one.
        selects = stored.snapshot.view in of_keys
        rate = stored.delta_rate if selects else Fraction()
        due = mechanism.release(column, stored.analyst, Demand(precision, stored.epsilon, rate))
        if selects and not (mechanism.nested and rate > 0):
            yield f"release {id}, to {stored.analyst}, shows keys and is charged no δ for them"
        elif not _agree(stored, due):
            yield (
                f"release {id}, to {stored.analyst}, is charged {_shown(stored.entry)}"
                f" and {_shown(stored.pooled)} pooled, where its noise costs"
                f" {_shown(due.entry)} and {_shown(due.pooled)}"
            )
        provenance.record(stored)


def _shown(loss: Loss) -> str:
    return f"{float(loss.amount):.9g}" + f" (δ {float(loss.delta):.9g})" * bool(loss.delta)


def _agree(stored: Release, due: Release) -> bool:
    def figures(release: Release) -> list[float]:
        losses: tuple[Loss, ...] = (release.entry, release.pooled)
        amounts = [float(part) for loss in losses for part in (loss.amount, loss.delta)]
        return [release.number, release.precision, release.fresh, *amounts]

    return all(abs(a - b) <= 1e-9 * b for a, b in zip(figures(stored), figures(due), strict=True))


def _sensitivities(db: Db, neighbors: str) -> Iterator[str]:
    """Derived anew from each definition: a charge is only as good as the scale of its noise."""
    query = "SELECT label, definition, sensitivity FROM snapshots"
    for label, definition, stored in db.execute(query):
        view = json.loads(definition)
        derive = _learned if isinstance(view["sum"], dict) else _declared
        due = derive(view, neighbors == "replace")
        if not math.isclose(stored, due):
            yield f"the noise of {label} is scaled for {stored:g}, where {neighbors} needs {due:g}"


def _declared(view: dict[str, Any], replace: bool) -> float:
    low, high = view["sum"][-2:] if isinstance(view["sum"], list) else (0, 1)
    row = max(-low, high)
    if replace:
        row = max(math.sqrt(2) * row, high - low)
    if "ranges" in view:
        row *= spreading.gain(view["shape"][view["ranges"]])
    cap = _cap(view)
    times = math.sqrt(min(cap, math.prod(view["shape"]))) if view["sum"] == "people" else cap
    return float(row * times)


def _learned(view: dict[str, Any], replace: bool) -> float:
    summed = view["sum"]
    if summed["kind"] == "clipped":
        norm = float(clipping.EDGES[summed["bound"]] * clipping.SCALE) * clipping.SLACK
        signed = any(part[1] for part in summed["parts"])
    elif summed["kind"].startswith("distinct"):
        pairs = min(_cap(view) or layers.MOST_PAIRS, layers.MOST_PAIRS)
        norm, signed = layers.Layers(pairs).whole, False
    else:
        norm, signed = {"keys": selection.WHOLE, "scale": 1, "norms": 1}[summed["kind"]], False
    return norm * (1 if not replace else 2 if signed else math.sqrt(2))


def _cap(view: dict[str, Any]) -> Any:
    """None where there is none."""
    people = view["table"][2] if view["table"][2:] else [None, 1]
    return people["max_rows"] if isinstance(people, dict) else people[1]


def _snapshots(db: Db) -> Iterator[str]:
    joined = "releases LEFT JOIN snapshots USING (view, generation)"
    for (id,) in db.execute(f"SELECT id FROM {joined} WHERE label IS NULL ORDER BY id"):
        yield f"release {id} has no snapshot"
    query = """
        SELECT view, generation, label, definition, checksum, key, cells, first.id, EXISTS (
            SELECT 1 FROM changes
            WHERE kind = 'refresh' AND after_release >= first.id
              AND (subject IN ('', relation) OR replace(value, view, '') <> value))
        FROM snapshots
        LEFT JOIN (SELECT id, view, generation FROM releases WHERE number = 0) AS first
        USING (view, generation)"""
    for view, generation, label, definition, checksum, key, cells, first, retired in db.execute(
        query
    ):
        id = SnapshotId(view, generation)
        if first is None:
            yield f"the snapshot of {label} has no first release"
        if hashlib.sha256(definition.encode()).hexdigest() != view:
            yield f"the definition of {label} is not the one that was released"
        if not retired and (None in (key, cells) or _checksum(db, id, key, cells) != checksum):
            yield f"the cells or the key of {label} are not the ones that were frozen"


def _checksum(db: Db, snapshot: SnapshotId, key: bytes, cells: str) -> str:
    checksum = rows.Checksum(key, cells)
    for *_, text in chunk_rows(db, snapshot) if cells == NO_CELLS else ():
        checksum.add(text)
    return checksum.value


def _stray_chunks(db: Db) -> Iterator[str]:
    query = "SELECT 1 FROM chunks LEFT JOIN snapshots USING (view, generation)"
    if db.execute(f"{query} WHERE coalesce(cells, '') <> ? LIMIT 1", [NO_CELLS]).fetchall():
        yield "there are keys that belong to no live snapshot"


def _seals(db: Db, facts: dict[str, str]) -> Iterator[str]:
    firsts = {
        tuple(row[:2]): row
        for row in db.execute(f"SELECT {rows.SEALED_OF_A_SNAPSHOT} FROM snapshots")
    }
    for table in ("releases", "changes"):
        last, in_order = "", 0
        for id, *row, seal in db.execute(f"SELECT * FROM {table} ORDER BY id"):
            if table == "releases" and row[4] == 0:
                row += firsts.get(tuple(row[2:4]), ())
            if rows.seal(last, *row) != seal or id != in_order + 1:
                yield f"row {id} of {table} has been altered, or the one before it removed"
            last, in_order = seal, id
        if last != facts.get(f"seal of {table}", ""):
            yield f"rows are missing from the end of {table}"


def _history(db: Db) -> Iterator[str]:
    charged = "SELECT analyst, at FROM history WHERE outcome = 'charged'"
    released = "SELECT analyst, at FROM releases"
    for first, second, what in ((charged, released, "no release"), (released, charged, "no query")):
        for analyst, _ in db.execute(f"{first} EXCEPT {second}"):
            yield f"a charge to {analyst} has {what} in the ledger"
    counted = "SELECT analyst, queries FROM outcomes WHERE outcome = 'charged'"
    listed = "SELECT analyst, count(*) FROM history WHERE outcome = 'charged' GROUP BY analyst"
    if dict(db.execute(counted)) != dict(db.execute(listed)):
        yield "the counts of charged queries are not those of the history"
