"""YAML nodes as dicts, lists and text, with the line of every key.

Scalars stay as typed, since YAML would read `NO` as false, `010` as 8 and `1e-6` as text.
The models decide what each one means.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import yaml

from dprovdb.config.origin import Key, Origin, dotted
from dprovdb.config.scalars import WITH_COMMA, comma_advice
from dprovdb.config.syntax import NO_BREAK_SPACES, QUOTE_IT, USE_PLAIN_SPACES, compose
from dprovdb.config.variables import substitute
from dprovdb.errors import ConfigError, Problem

# Stands in for a value whose problem is already reported. No model accepts it.
REPORTED = object()

_MAX_DEPTH = 32
_MAX_EXPANSION = 200_000  # nodes that aliases may add
_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|timestamp|map|seq|merge|value)")
_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")

_Entries = dict[str, tuple[yaml.Node, yaml.Node]]  # the key's node and the value's, by name


@dataclass(frozen=True, repr=False)
class Document:
    data: dict[str, Any]
    origin: Origin
    problems: list[Problem]


def parse(path: str, text: str) -> Document:
    root = compose(path, text)
    if root is None or root.tag == _NULL:
        message = "the file is empty; `dprovdb init` drafts a configuration"
        raise ConfigError(path, [Problem("", message, 1)])
    if not isinstance(root, yaml.MappingNode):
        message = "expected `key: value` lines, such as `source:` and `tables:`"
        raise ConfigError(path, [Problem("", message, _line(root))])
    reader = _Reader(path, text)
    return Document(reader.mapping(root, (), ()), reader.origin, reader.problems)


class _Reader:
    """One walk over the nodes. `above` holds those that led to the present one."""

    def __init__(self, path: str, text: str) -> None:
        self.text = text
        self.origin = Origin(path)
        self.problems: list[Problem] = []
        self.split: set[yaml.Node] = set()  # numbers that a comma cut short
        self.allowance = len(text) + _MAX_EXPANSION

    def value(self, node: yaml.Node, key: Key, above: tuple[yaml.Node, ...]) -> object:
        if not _TAG.fullmatch(node.tag):
            return self.report(key, node, f"a leading ! starts a YAML tag; {QUOTE_IT}")
        if isinstance(node, yaml.ScalarNode):
            return self.scalar(node, key)
        if key[0] in ("analysts", "admins") and key[2:] == ("password",):
            # Stop here: a problem further in would show a piece of the password as its key.
            return self.report(key, node, f"expected text; {QUOTE_IT}")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key, above)
        self.enter(node, key, above)
        if key[0] == "tables" and key[2:] == ("columns",):
            return self.column_names(node, key, above)
        items = []
        for index, item in enumerate(node.value):
            self.origin.lines[*key, index] = _line(item)
            items.append(self.value(item, (*key, index), (*above, node)))
        return items

    def column_names(
        self, node: yaml.Node, key: Key, above: tuple[yaml.Node, ...]
    ) -> dict[str, Any]:
        """A list of names stands for as many entries `name: {}`."""
        columns: dict[str, Any] = {}
        for index, item in enumerate(node.value):
            name = self.value(item, (*key, index), (*above, node))
            if name is None:
                self.report(
                    key, item, "expected a column's name; if it is `null`, put it in quotes"
                )
            elif isinstance(name, dict | list):
                message = (
                    "a list holds names alone; to give some column a domain, write each as"
                    " `name: {...}` with no dash, and the open ones as `name: {}`"
                )
                self.report(key, item, message)
            elif name in columns:
                message = f"is listed twice; it is already on line {self.origin.lines[*key, name]}"
                self.report((*key, name), item, message)
            elif isinstance(name, str):
                self.origin.lines[*key, name] = _line(item)
                columns[name] = {}
        return columns

    def scalar(self, node: yaml.ScalarNode, key: Key) -> object:
        self.spend(len(node.value) // 64, node)
        if node in self.split:
            return REPORTED
        if node.tag == _NULL:
            return None
        if node.style is None and node.value.startswith(("“", "‘", "„")):
            return self.report(key, node, "curly quotes do not quote in YAML; use straight ones")
        try:
            text = substitute(node.value, is_password=key[-1] == "password")
        except ValueError as error:
            return self.report(key, node, str(error))
        if _UNSTORABLE.search(text):
            return self.report(key, node, "holds a zero byte, or bytes that are not UTF-8")
        return text

    def mapping(
        self, node: yaml.MappingNode, key: Key, above: tuple[yaml.Node, ...]
    ) -> dict[str, Any]:
        data = {}
        for name, (name_node, value) in self.entries(node, key, above).items():
            self.origin.lines[*key, name] = _line(name_node)
            data[name] = self.value(value, (*key, name), (*above, node))
        return data

    def entries(self, node: yaml.MappingNode, key: Key, above: tuple[yaml.Node, ...]) -> _Entries:
        """A mapping's entries. Its own win over merged ones, and an earlier merge over a later."""
        self.enter(node, key, above)
        own: _Entries = {}
        merged: _Entries = {}
        for name_node, value in self.pairs(node, key):
            name = name_node.value
            if name_node.tag == _MERGE:
                merged = self.merge(value, key, (*above, node)) | merged
            elif name in own:
                message = f"repeated key; it is already on line {_line(own[name][0])}"
                self.report((*key, name), name_node, message)
            else:
                own[name] = name_node, value
        return merged | own

    def merge(self, node: yaml.Node, key: Key, above: tuple[yaml.Node, ...]) -> _Entries:
        merged: _Entries = {}
        for part in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            self.spend(1, part)
            if isinstance(part, yaml.MappingNode):
                merged = self.entries(part, key, above) | merged
            else:
                self.report(key, part, "<< merges mappings only, as in `<<: *name`")
        return merged

    def pairs(self, node: yaml.MappingNode, key: Key) -> Iterator[tuple[yaml.Node, yaml.Node]]:
        """The well-formed entries. A malformed key may be part of a password, and is not shown."""
        number_end = 0
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode) or _UNSTORABLE.search(name.value):
                self.report(key, name, "a key must be plain text")
            elif name.style is None and name.value.startswith(NO_BREAK_SPACES):
                self.report(key, name, USE_PLAIN_SPACES)
            elif "://" in name.value:
                self.report(key, name, "a URL stands where a key belongs")
            elif self.has_colon(value):
                if node.flow_style and (number := self.split_number(name, value)):
                    self.report((*key, name.value), value, comma_advice(number[0]))
                    self.split.add(value)
                    number_end = number.end()
                yield name, value
            elif name.start_mark.index >= number_end:
                message = (
                    "an entry lacks its colon, or the space after it; "
                    f"if a comma is part of a value, {QUOTE_IT}"
                )
                self.report(key, name, message)

    def has_colon(self, value: yaml.Node) -> bool:
        """Inside braces, YAML takes `min:0` and the 5 of `1,5` for keys without a value."""
        is_blank = value.start_mark.index == value.end_mark.index
        return not is_blank or self.text.endswith(":", 0, value.start_mark.index)

    def split_number(self, name: yaml.Node, value: yaml.Node) -> re.Match[str] | None:
        """The whole of `1,5`, of which a mapping in braces holds only the 1."""
        if name.value == "password":
            return None
        return WITH_COMMA.match(self.text, value.start_mark.index)

    def enter(self, node: yaml.Node, key: Key, above: tuple[yaml.Node, ...]) -> None:
        if node in above:
            self.stop(key, node, "an alias refers to a value that contains it")
        if len(above) > _MAX_DEPTH:
            self.stop((), node, "the file is nested too deeply")
        self.spend(len(node.value), node)

    def spend(self, nodes: int, node: yaml.Node) -> None:
        self.allowance -= nodes
        if self.allowance < 0:
            self.stop((), node, "aliases expand to too many values")

    def report(self, key: Key, node: yaml.Node, message: str) -> object:
        self.problems.append(Problem(dotted(key), message, _line(node)))
        return REPORTED

    def stop(self, key: Key, node: yaml.Node, message: str) -> NoReturn:
        raise ConfigError(self.origin.path, [Problem(dotted(key), message, _line(node))])


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1
