"""Warnings about lists of values: those that match no row, and those that give people away.

They are exact and may quote a private value, so they are for the curator alone.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

from dprovdb.config import Config
from dprovdb.curator import counted, naming
from dprovdb.curator.check.likeness import Lookalikes, difference, plain, shown
from dprovdb.sources.catalog import open_catalog
from dprovdb.sources.drafting import PRIMARY_KEY, UNIQUE
from dprovdb.sources.typical import Typical
from dprovdb.views.domain import Column, Listed
from dprovdb.views.relation import Table
from dprovdb.views.schema import Schema
from dprovdb.views.values import NUMBERS, TEXTS

_Joined = dict[str, Sequence[str]]  # the pieces, by how they stand in the file

_FEW_PEOPLE = 5
_MOST_SHOWN = 10
_MOST_TYPOS_SOUGHT = 50
_MOST_PIECES = 4  # into which commas may have cut one value
_ANSWERS = {"y", "n", "yes", "no", "t", "f", "true", "false", "0", "1"}
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.\w+")
_THOUSANDS = re.compile(r"^[^,]*(?<!\d)[1-9]\d{0,2},0\d\d(?!\d)[^,]*$")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def listed_values(
    config: Config, schema: Schema, text: str
) -> Iterator[tuple[tuple[str, ...], str]]:
    """`text` is the file as written."""
    catalog = open_catalog(config.source.get_secret_value())
    rows, relations = Typical(catalog), {(r.schema, r.name): r for r in catalog.relations()}
    for key, table in schema.tables.items():
        declared = config.tables[key].columns or {}
        lists = {name: column.values for name, column in declared.items() if column.values}
        relation = relations.get((table.schema, table.name))
        kinds = catalog.rules(relation).keys if lists and relation else {}
        for name, written in lists.items():
            column = table.columns[name]
            assert isinstance(column.domain, Listed)
            values, found = column.domain.values, rows.listed(table, column)
            missing = [value for i, value in enumerate(values) if i not in found]
            messages = list(_unmatched(rows, table, column, _joined(written, text), missing))
            few = [values[i] for i in sorted(found) if found[i].people < _FEW_PEOPLE]
            if not table.public and (reason := _why_personal(config, key, name, kinds, few)):
                messages.append(
                    f"{reason}. Analysts can read every listed value, and epsilon does not cover"
                    " that. List only what you could have written without seeing the data"
                )
            yield from ((("tables", key, "columns", name, "values"), each) for each in messages)


def _why_personal(
    config: Config, key: str, name: str, kinds: dict[str, str], few: list[str]
) -> str | None:
    values = (config.tables[key].columns or {})[name].values or ()
    if config.person == (key, name):
        return "this is privacy.unit, so each value names a person"
    targets = (each.table for each in config.references(key).values() if name in each.columns)
    target = next(targets, key)
    if name in config.key_columns(key) and not config.tables[target].public:
        return f"this is a key of {target}, which is protected, so each value is one person's"
    if kinds.get(name) in (PRIMARY_KEY, UNIQUE):
        return f"this column is {kinds[name]}, so each value is one person's"
    if naming.is_personal(name) and not _ANSWERS.issuperset(map(plain, values)):
        return "the column's name suggests people's names, identifiers or contact details"
    if any(map(_EMAIL.fullmatch, values)):
        return "these look like people's email addresses"
    if few:
        people = "people" if config.person else "rows"
        return f"fewer than {_FEW_PEOPLE} {people} have {'each of ' * (len(few) > 1)}{_some(few)}"
    return None


def _unmatched(
    rows: Typical, table: Table, column: Column, joined: _Joined, missing: list[str]
) -> Iterator[str]:
    domain = column.domain
    assert isinstance(domain, Listed)
    is_number = domain.type in NUMBERS
    same = _number if is_number else domain.unpadded
    unexplained = {same(value): value for value in missing}
    # `1,000` is a mistake even where rows have both 1 and 0.
    cut = [whole for whole in joined if _THOUSANDS.search(whole)]
    stored: dict[str, int] = {}
    if missing and (is_number or domain.type in TEXTS):
        doubtful = [each for each in joined if unexplained.keys() & set(map(same, joined[each]))]
        stored = rows.resembling(table, column, [*missing, *doubtful])
        listed = set(map(same, domain.values))
        unlisted = Lookalikes([same(value) for value in stored if same(value) not in listed])
        for whole in doubtful:
            readings = [whole.replace(",", mark) for mark in ("", ".")] if is_number else [whole]
            if any(unlisted.like(same(each)) for each in readings):
                cut = [each for each in cut if each not in whole] + [whole]

    cure = "Write a number without commas" if is_number else "If it is one, put it in quotes"
    for whole in cut[:_MOST_SHOWN]:
        yield f"{whole} is read as {len(joined[whole])} values, {_some(joined[whole])}. {cure}"
        for piece in joined[whole]:
            unexplained.pop(same(piece), None)

    left = list(unexplained.values())
    misses = _near_misses(left, stored, domain) if domain.type in TEXTS else {}
    for value, near in list(misses.items())[:_MOST_SHOWN]:
        left.remove(value)
        yield (
            f"{shown(value, near)} matches no row. The nearest is {shown(near, value)}, in"
            f" {counted(stored[near], 'row')}, which differs in {difference(value, near)}"
        )
    if left:
        yield f"{_some(left)} {'match' if left[1:] else 'matches'} no row"


def _near_misses(missing: list[str], stored: dict[str, int], domain: Listed) -> dict[str, str]:
    """A value that is itself listed is no sign of a typo: `Store 6` may just have no rows yet."""
    unlisted = Lookalikes([value for value in stored if domain.position(value) is None])
    every, found = Lookalikes(stored), {}
    for i, value in enumerate(missing):
        near = unlisted.like(value)
        if near is None:
            near = every.like(value)
        if near is None and i < _MOST_TYPOS_SOUGHT:
            near = unlisted.near(value)
        if near is not None:
            found[value] = near
    return found


def _joined(written: Sequence[str], text: str) -> _Joined:
    """Neighbours in a list that have only a comma between them in the file, and so may be one."""
    return {
        whole: pieces
        for size in range(2, _MOST_PIECES + 1)
        for pieces in (written[i : i + size] for i in range(len(written) - size + 1))
        for whole in (",".join(pieces), ", ".join(pieces))
        if whole in text
    }


def _number(text: str) -> str:
    """One spelling for equal numbers."""
    return f"{Decimal(text).normalize():f}" if _NUMBER.fullmatch(text) else text


def _some(values: Sequence[str]) -> str:
    texts = list(map(shown, values[:_MOST_SHOWN]))
    if more := len(values) - len(texts):
        texts.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
