"""One statement's use of the mirror: under its user's role, its settings and its limits."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from dprovdb.errors import Unavailable
from dprovdb.mirror import backend
from dprovdb.mirror.backend import OWN_QUERIES, SYNC, Allowance, Backend, Reply, Size
from dprovdb.mirror.catalog import Catalog
from dprovdb.mirror.server import Mirror
from dprovdb.wire.replies import Field, row_values

log = logging.getLogger("dprovdb")

REAL_SET_CONFIG = "pg_dprovdb_set_config"
SHOWN_SETTINGS = "dprovdb.session"  # a JSON object, which the mirror's current_setting() reads
_ATTEMPTS = 3  # after a crash, the server may yet accept a connection before it resets itself


class Encoding(NamedTuple):
    name: str  # PostgreSQL's
    codec: str  # Python's


UTF8 = Encoding("UTF8", "utf-8")


class Description(NamedTuple):
    tree: bytes  # the analysed statement, as PostgreSQL prints it
    parameters: tuple[int, ...]
    fields: tuple[Field, ...]


class Notice(NamedTuple):
    message: str
    severity: str = "NOTICE"
    sqlstate: str = "00000"


@dataclass
class Output:
    rows: list[bytes]  # whole DataRow messages
    notices: list[Notice] = field(default_factory=list)
    assignments: list[tuple[str | None, str | None, bool | None]] = field(default_factory=list)
    input_bytes: int = 0  # of the statement and its parameters


@dataclass
class MirrorSession:
    server: Mirror
    user: str
    settings: Mapping[str, str]
    allowance: Allowance

    @property
    def catalog(self) -> Catalog:
        return self.server.catalog

    @property
    def exact(self) -> "MirrorSession":
        """The same, but floats come back with all their digits."""
        if int(self.settings.get("extra_float_digits", 1)) > 0:
            return self
        return replace(self, settings={**self.settings, "extra_float_digits": "1"})

    @property
    def builtin_settings(self) -> tuple[tuple[str, str], ...]:
        """Those that can change what a statement means, as a key for caches."""
        return tuple(item for item in self.settings.items() if "." not in item[0])

    def describe(self, sql: str, types: Sequence[int] = ()) -> Description:
        """Has PostgreSQL parse and analyse a statement, which does not run it."""
        request = [
            backend.query("SET debug_print_parse = on"),
            backend.parse(sql, types) + backend.describe_statement() + SYNC,
            backend.query("SET debug_print_parse = off"),
        ]
        reply = self._exchange(request)[1].check()
        trees = [notice["D"] for notice in reply.notices if notice["M"] == b"parse tree:"]
        return Description(trees[0] if trees else b"", reply.parameters, reply.fields)

    def run(
        self,
        sql: str,
        values: Sequence[str | None] = (),
        types: Sequence[int] = (),
        formats: Sequence[int] = (),
        encoding: Encoding = UTF8,
        most: Size = OWN_QUERIES,
    ) -> Output:
        """Runs a SELECT, for rows in the client's formats and encoding."""
        request = backend.parse(sql, types) + backend.bind("rows", _encoded(values), (), formats)
        request += _switch(encoding) + backend.execute("rows")
        reply = self._in_encoding(request, encoding, most)
        output = Output(reply.rows, input_bytes=len(request))
        for notice in reply.notices:
            text = backend.decoded(notice["M"], encoding.codec)
            if notice["C"] == b"DPSET":
                output.assignments.append(tuple(json.loads(text)))
            elif notice["V"] != b"LOG":
                output.notices.append(Notice(text, notice["V"].decode(), notice["C"].decode()))
        return output

    def value(self, expression: str, values: Sequence[str | None] = ()) -> Any:
        """Evaluates an expression of our own, by way of JSON."""
        return _value(self.run(f"SELECT to_json({expression})", values).rows)

    def value_from_client(
        self,
        expression: str,
        values: Sequence[bytes | None],
        types: Sequence[int],
        formats: Sequence[int],
        encoding: Encoding,
    ) -> Any:
        """The same, with parameters just as a client sent them."""
        request = _switch(encoding) + backend.parse(f"SELECT to_json({expression})", types)
        request += backend.bind("rows", values, formats)
        if encoding != UTF8:
            request += _set_encoding(UTF8)
        return _value(self._in_encoding(request + backend.execute("rows"), encoding).rows)

    def try_setting(self, name: str, value: str) -> str:
        """The value as PostgreSQL would show it, or its error. Nothing stays set."""
        return str(self.value(f"{REAL_SET_CONFIG}($1, $2, true)", [name, value]))

    def _in_encoding(self, request: bytes, encoding: Encoding, most: Size = OWN_QUERIES) -> Reply:
        restore = [] if encoding == UTF8 else [backend.query("SET client_encoding = UTF8")]
        return self._exchange([request + SYNC, *restore], most)[0].check(encoding.codec)

    def _exchange(self, requests: Sequence[bytes], most: Size = OWN_QUERIES) -> list[Reply]:
        for attempt in range(_ATTEMPTS):
            try:
                if attempt:
                    self.server.revive()
                with self.server.backend(self.user, self.allowance) as connection:
                    self._apply_settings(connection)
                    return connection.exchange(
                        b"".join(requests), len(requests), self.allowance, most
                    )
            except OSError as error:
                log.warning("lost a connection to the mirror: %s", error)
        raise Unavailable("the server's embedded PostgreSQL is unavailable", hint="Try again.")

    def _apply_settings(self, connection: Backend) -> None:
        if connection.settings == self.settings:
            return
        request = (
            backend.query("RESET ALL")
            + backend.parse(f"SELECT {REAL_SET_CONFIG}(key, value, false) FROM json_each_text($1)")
            + backend.bind("", [json.dumps(dict(self.settings)).encode()])
            + backend.execute()
            + SYNC
        )
        for reply in connection.exchange(request, 2, self.allowance):
            reply.check()
        connection.settings = dict(self.settings)


def _switch(encoding: Encoding) -> bytes:
    return b"" if encoding == UTF8 else _set_encoding(encoding)


def _set_encoding(encoding: Encoding) -> bytes:
    return (
        backend.parse(f"SET client_encoding = {encoding.name}") + backend.bind() + backend.execute()
    )


def _encoded(values: Sequence[str | None]) -> list[bytes | None]:
    return [None if value is None else value.encode() for value in values]


def _value(rows: Sequence[bytes]) -> Any:
    [text] = row_values(rows[0])
    return text and json.loads(text)
