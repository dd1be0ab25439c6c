"""Reads the tree that PostgreSQL 18 prints for an analysed statement.

In that tree every name is resolved and every cast is explicit, by PostgreSQL itself. The node and
field names are those of its `nodes/parsenodes.h` and `nodes/primnodes.h`.
"""

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from dprovdb.errors import TooDeep, Unsupported

_TOKEN = re.compile(r":constvalue\s\d+\s\[[^\]]*\]|[(){}]|(?:[^ \n\t(){}\\]++|\\.)+", re.S | re.A)
_WORDS: dict[str, Any] = {"<>": (), "true": True, "false": False}
_NAMES = {"resname", "aliasname", "ctename", "name"}
_LINE = 78


class Entry(IntEnum):
    """`RTEKind`: what an entry of the range table is."""

    RELATION = 0
    SUBQUERY = 1
    JOIN = 2
    FUNCTION = 3
    VALUES = 5
    CTE = 6
    GROUP = 9


class Node(dict[str, Any]):
    """Its fields by name. An absent node and an empty list are both `()`."""

    __slots__ = ("kind",)
    kind: str

    def changed(self, /, **fields: Any) -> "Node":
        (copy := Node(self | fields)).kind = self.kind
        return copy

    def has(self, kind: str) -> bool:
        return any(node.kind == kind for node, _ in self.walk())

    def walk(self, depth: int = 0) -> Iterator[tuple["Node", int]]:
        """Every node from here down, with the number of queries that enclose it."""
        pending: list[tuple[Any, int]] = [(self, depth)]
        while pending:
            item, depth = pending.pop()
            if isinstance(item, Node):
                yield item, depth
                pending += [(value, depth + (item.kind == "QUERY")) for value in item.values()]
            elif isinstance(item, list):
                pending += [(value, depth) for value in item]


def numbers(tree: bytes, field: str) -> set[int]:
    """Every value of a numeric field, without the cost of parsing the tree."""
    return set(map(int, re.findall(rb"\s:%s\s(\d+)" % field.encode(), tree)))


def is_plain_select(tree: bytes) -> bool:
    writes = re.search(rb"\s:has(?:ModifyingCTE|ForUpdate)\strue\s:", tree)
    return tree.startswith(b"{QUERY :commandType 1 ") and not writes


def parse(tree: bytes, most_depth: int) -> Node:
    # Lines are wrapped at spaces, but a longer word is cut, and could not be put together again.
    if re.search(rb"(?m)^[^ \n]{%d}" % (_LINE - 1), tree):
        raise Unsupported("a quoted name has too many brackets in it", hint="Use a simpler alias.")
    root: list[Any] = []
    stack: list[tuple[Any, str]] = []
    current: Any = root
    field = ""  # of a node: the field whose value comes next
    deepest = 0
    words = iter(_TOKEN.findall(tree.decode(errors="replace")))
    for word in words:
        value: Any
        if word in ("{", "("):
            stack.append((current, field))
            deepest = max(deepest, len(stack))
            current, field = Node() if word == "{" else [], ""
            if word == "{":
                current.kind = next(words)
            continue
        if word in ("}", ")"):
            value = current
            if word == "}" and value.kind == "BOOLEXPR":
                _flatten(value)
            current, field = stack.pop()
        elif isinstance(current, list):
            if word in ("i", "o", "b"):  # marks a list of numbers
                continue
            value = _text(word[1:-1]) if word[0] == '"' else _WORDS.get(word, word)
            value = int(word) if word[-1].isdigit() else value
        elif not field:
            if word[-1] == "]":
                current["constvalue"] = bytes(int(byte) & 255 for byte in word.split()[3:-1])
            else:
                field = word[1:]
            continue
        elif field in _NAMES:
            value = "" if word == "<>" else _text(word)
        else:
            value = int(word) if word.lstrip("-").isdigit() else _WORDS.get(word, word)

        if isinstance(current, list):
            current.append(value)
        else:
            current[field], field = value, ""
    node: Node = root[0]
    if deepest > most_depth and _depth(node) > most_depth:
        raise too_deep()
    return node


def too_deep() -> TooDeep:
    return TooDeep(
        "the statement is nested too deeply",
        hint="Flatten it. Each operator in a chain such as a + b + c is one more level.",
    )


def _flatten(node: Node) -> None:
    """PostgreSQL makes `(a, b) IN (...)` a chain of ORs, one level deeper for each item."""
    first, *others = node["args"]
    if others and first.get("boolop") == node["boolop"]:
        first["args"] += others
        node["args"] = first["args"]


def _depth(node: Node) -> int:
    depth = 0
    level: list[Any] = [node]
    while level:
        inside = (
            each for item in level for each in (item.values() if isinstance(item, Node) else item)
        )
        depth, level = depth + 1, [each for each in inside if isinstance(each, Node | list)]
    return depth


def _text(word: str) -> str:
    return re.sub(r"\\(.)", lambda match: match[1].replace("\n", " "), word, flags=re.S)
