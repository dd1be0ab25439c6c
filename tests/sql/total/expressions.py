"""Generates expressions, each with SQL that gives what its total form should.

In that SQL every operation is a function of its own, which runs PostgreSQL's and catches errors.
"""

import random
import re
from typing import NamedTuple

from tests.sql.total.rows import COLUMNS
from tests.support.source import ROOT

_OPERAND = re.compile(r"<([a-z0-9]+)>")
_NUMBERS = ("int2", "int4", "int8", "numeric", "float4", "float8")
_KINDS = {
    "N": _NUMBERS,
    "I": _NUMBERS[:3],
    "R": ("numeric", "float8"),
    "M": ("date", "timestamp", "timestamptz"),
    "S": ("timestamp", "timestamptz"),
    "T": (
        *_NUMBERS,
        "text",
        "bool",
        "date",
        "timestamp",
        "timestamptz",
        "time",
        "interval",
        "uuid",
    ),
}
_CONSTANTS = {
    **dict.fromkeys(_NUMBERS[:3], ("0", "1", "-1", "2", "7", "32767")),
    **dict.fromkeys(_NUMBERS[3:], ("0", "1", "-1", "2", "0.5", "1e30", "1e-30", "NaN", "Infinity")),
    "text": ("", "a", "it''s", "\\", "12"),
    **dict.fromkeys(_KINDS["M"], ("2024-03-31 02:30", "infinity", "0100-01-01 BC")),
    "interval": ("1 day", "1 mon", "90 min", "-1 year 2 days 3 hours", "2900 years", "0"),
    "time": ("12:00",),
    "bool": ("t", "f"),
}
_OF_TYPE = {"numeric": ("numeric", "price"), "text": ("text", "varchar", "char")}

# Whether a value is one on which no operation departs from PostgreSQL.
USUAL = {
    "numeric": "scale(x) IS NULL OR abs(x) < 1e100 AND scale(x) <= 100",
    "float8": "abs(x) >= 'Infinity' OR x = 0 OR abs(x) BETWEEN 1e-100 AND 9.9e99",
    "text": "octet_length(x) <= 10000",
    **dict.fromkeys(_KINDS["M"], "NOT isfinite(x) OR x BETWEEN '0990-01-01 BC' AND '99999-01-01'"),
    "interval": "abs(extract(year FROM x)) + abs(extract(day FROM x)) / 372"
    " + abs(extract(hour FROM x)) / 24 / 372 < 2999",
}


class Operation(NamedTuple):
    type: str
    sql: str
    exact_if: str  # docs/sql.md says how we depart from PostgreSQL otherwise

    @property
    def operands(self):
        return _OPERAND.findall(self.sql)

    def on(self, operands):
        rest = iter(operands)
        return f"({_OPERAND.sub(lambda _: next(rest), self.sql)})"


def _operations():
    for line in (ROOT / "tests" / "cases" / "total.txt").read_text().splitlines():
        if not line or line.startswith("#"):
            continue
        lines = [line]
        for letter, types in _KINDS.items():
            for name in (f"{letter}2", letter):
                if re.search(pattern := rf"(?<=<){name}(?=>)|^{name}(?=:)|(?<=::){name}\b", line):
                    lines = [re.sub(pattern, type, each) for each in lines for type in types]
        for each in lines:
            type, _, rest = each.partition(": ")
            sql, _, exact_if = rest.partition(" -- if ")
            yield line, Operation(type, sql, exact_if or "true")


_LINES = {}
for _line, _operation in _operations():
    _LINES.setdefault(_operation.type, {}).setdefault(_line, []).append(_operation)
OPERATIONS = [each for lines in _LINES.values() for line in lines.values() for each in line]


class Generated(NamedTuple):
    sql: str
    expected: str
    exact_if: list[str]


def define(connection):
    """The functions that `Generated.expected` and `exact_if` call."""
    statements = []
    for type in _KINDS["T"]:
        statements.append(
            f"CREATE FUNCTION pg_temp.usual(x {type}) RETURNS bool LANGUAGE plpgsql"
            f" AS $$ BEGIN RETURN ({USUAL.get(type, 'true')}) IS NOT FALSE; END $$"
        )
    for i, operation in enumerate(OPERATIONS):
        types = ", ".join(operation.operands)
        sql = operation.on(f"${n + 1}" for n in range(9))
        for name, type, value in (
            ("f", operation.type, sql),
            ("exact", "bool", operation.exact_if),
        ):
            statements.append(
                f"CREATE FUNCTION pg_temp.{name}{i}({types}) RETURNS {type} LANGUAGE plpgsql AS $$"
                f" BEGIN RETURN {value}; EXCEPTION WHEN data_exception OR feature_not_supported"
                " THEN RETURN NULL; END $$"
            )
    connection.execute(";".join(statements).encode())


class Generator:
    def __init__(self, seed):
        self._random = random.Random(seed)

    def any(self):
        type = self._random.choice([*_LINES, "numeric", "float8", "bool", "timestamptz"])
        return self.of_type(type, self._random.choice([2, 2, 3, 4]))

    def applying(self, operation, depth=0):
        """One of its operands, at least, reads a column."""
        types = operation.operands
        varying = self._random.randrange(len(types))
        operands = [
            self._constant(type)
            if i != varying and type in _CONSTANTS and self._random.random() < 0.3
            else self.of_type(type, self._random.randint(depth // 2, depth))
            for i, type in enumerate(types)
        ]
        i, values = OPERATIONS.index(operation), ", ".join(each.expected for each in operands)
        exact_if = [condition for each in operands for condition in each.exact_if]
        exact_if += [f"pg_temp.usual({each.expected})" for each in operands]
        if operation.exact_if != "true":
            exact_if.append(f"pg_temp.exact{i}({values}) IS NOT FALSE")
        sql = operation.on(each.sql for each in operands)
        return Generated(sql, f"pg_temp.f{i}({values})", exact_if)

    def of_type(self, type, depth):
        if depth or type == "interval":
            lines = list(_LINES[type].values())
            if not depth:
                lines = [each for each in lines if "interval" not in each[0].operands]
            return self.applying(self._random.choice(self._random.choice(lines)), max(depth - 1, 0))
        prefixes = _OF_TYPE.get(type, (type,))
        name = self._random.choice([name for name in COLUMNS if name[:-2] in prefixes])
        return Generated(f"{name}::{type}", f"{name}::{type}", [])

    def _constant(self, type):
        sql = f"'{self._random.choice(_CONSTANTS[type])}'::{type}"
        return Generated(sql, sql, [])
