"""Reads bounds and lists of values out of CHECK constraints, as PostgreSQL prints them.

PostgreSQL brackets every operation, so brackets alone give the structure. Whatever is not
understood says nothing, and the curator is asked instead.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dprovdb.views.schema import ColumnType

_QUOTED = r'"(?:[^"]|"")*"'
_TOKEN = re.compile(
    rf"""'(?:[^']|'')*' | {_QUOTED}
    | ::(?:{_QUOTED}|[a-z0-9_.]|\([-\d,]+\)|\[\]|\ (?=varying|precision|with|time|zone))+
    | [\w.$]+ | [<>=!~]+ | \S""",
    re.VERBOSE,
)
_ARRAY_ITEM = re.compile(r'"((?:[^"\\]|\\.)*)"|([^,{}]+)', re.DOTALL)
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}
_WIDENING_CASTS = ("::text", "::bpchar", "::numeric", "::double precision")

_Node = str | list["_Node"]


class Condition(NamedTuple):
    """The column compares so with a constant, or for `=` equals one of several."""

    operator: str
    constants: list[str]


def conditions(column: ColumnType, checks: Iterable[str]) -> list[Condition]:
    """What every value that is not NULL must satisfy."""
    reader = _Reader(column)
    return [c for check in checks for c in reader.conditions(_nest(iter(_TOKEN.findall(check))))]


def _nest(tokens: Iterator[str]) -> list[_Node]:
    nodes: list[_Node] = []
    for token in tokens:
        if token in (")", "]"):
            break
        nodes.append(_nest(tokens) if token in ("(", "[") else token)
    return nodes


@dataclass(frozen=True)
class _Reader:
    column: ColumnType

    def conditions(self, nodes: list[_Node]) -> list[Condition]:
        if len(nodes) == 1 and isinstance(nodes[0], list):
            return self.conditions(nodes[0])
        if "OR" in nodes:
            return self.either(_split(nodes, "OR"))
        if "AND" in nodes:
            return [each for part in _split(nodes, "AND") for each in self.conditions(part)]
        for operator, mirrored in _MIRRORED.items():
            if nodes.count(operator) == 1:
                left, right = _split(nodes, operator)
                if self.is_column(right):
                    left, right, operator = right, left, mirrored
                is_list = operator == "=" and right[:1] == ["ANY"]
                found = _items(right[1:]) if is_list else _constant(right)
                return [Condition(operator, found)] if found and self.is_column(left) else []
        return []

    def either(self, parts: list[list[_Node]]) -> list[Condition]:
        arms = [self.conditions(part) for part in parts if not self.is_null_test(part)]
        if len(arms) == 1:
            return arms[0]
        if arms and all(len(arm) == 1 and arm[0].operator == "=" for arm in arms):
            return [Condition("=", [value for (each,) in arms for value in each.constants])]
        return []

    def is_null_test(self, nodes: list[_Node]) -> bool:
        test = nodes[0]
        return isinstance(test, list) and test[-2:] == ["IS", "NULL"] and self.is_column(test[:-2])

    def is_column(self, nodes: list[_Node]) -> bool:
        """The column itself, under no cast that could change its value."""
        harmless = (*_WIDENING_CASTS, "::" + re.sub(r"\(.*?\)", "", self.column.declared))
        if len(nodes) != 1 and not (len(nodes) == 2 and nodes[1] in harmless):
            return False
        if isinstance(nodes[0], list):
            return self.is_column(nodes[0])
        name = self.column.name
        return nodes[0] in ("VALUE", name, '"' + name.replace('"', '""') + '"')


def _split(nodes: list[_Node], separator: str) -> list[list[_Node]]:
    parts: list[list[_Node]] = [[]]
    for node in nodes:
        if node == separator:
            parts.append([])
        else:
            parts[-1].append(node)
    return parts


def _bare(nodes: list[_Node]) -> list[_Node]:
    """Without casts and outer brackets."""
    nodes = [node for node in nodes if not (isinstance(node, str) and node.startswith("::"))]
    return _bare(nodes[0]) if len(nodes) == 1 and isinstance(nodes[0], list) else nodes


def _constant(nodes: list[_Node]) -> list[str]:
    """Its text, or nothing if it is no constant."""
    match _bare(nodes):
        case [str(text)] if text.startswith("'"):
            return [text[1:-1].replace("''", "'")]
        case [str(text)] if text[0].isdigit():
            return [text]
    return []


def _items(nodes: list[_Node]) -> list[str]:
    """The elements of an array, or nothing unless all are constants."""
    match _bare(nodes):
        case ["ARRAY", list(elements)]:
            found = [_constant(e) for e in _split(elements, ",") if _bare(e) != ["NULL"]]
            return [text for (text,) in found] if all(found) else []
    return [
        plain or re.sub(r"\\(.)", r"\1", quoted)
        for literal in _constant(nodes)
        for quoted, plain in _ARRAY_ITEM.findall(literal)
        if plain != "NULL"
    ]
