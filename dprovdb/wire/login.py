"""A connection from its first byte to AuthenticationOk: bytes in, bytes out."""

import struct
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import TypeVar

from dprovdb.errors import Error, ProtocolViolation, Unsupported
from dprovdb.wire.replies import error_response, frame
from dprovdb.wire.scram import Exchange, Passwords

PACKET_BYTES = 10_000  # PostgreSQL's cap on a startup packet; ample for SCRAM too

VERSION = 3 << 16
CANCEL_REQUEST = 1234 << 16 | 5678
SSL_REQUEST = 1234 << 16 | 5679
GSSENC_REQUEST = 1234 << 16 | 5680

_OK, _SASL, _SASL_CONTINUE, _SASL_FINAL = 0, 10, 11, 12
_FALSE = {"f", "fa", "fal", "fals", "false", "n", "no", "of", "off", "0"}


@dataclass(frozen=True)
class StartTls:
    """Send the reply in the clear, then pass on only what arrives through TLS."""


@dataclass(frozen=True)
class Cancel:
    process_id: int
    key: bytes = field(repr=False)


@dataclass(frozen=True)
class Refused:
    """The reply tells the client why."""

    error: Error


@dataclass(frozen=True)
class Accepted:
    user: str
    parameters: dict[str, str]
    rest: bytes  # what the client sent behind its proof


Outcome = StartTls | Cancel | Refused | Accepted

T = TypeVar("T")
_Steps = Generator[StartTls | None, None, T]  # yields None to wait for more bytes


def too_many_clients() -> Error:
    return Error("sorry, too many clients already", sqlstate="53300")


class Login:
    """With `tls`, a login must use it. `binding` is the certificate's hash, for SCRAM."""

    def __init__(
        self,
        passwords: Passwords,
        *,
        tls: bool = False,
        binding: bytes | None = None,
        is_full: Callable[[], bool] = lambda: False,
    ) -> None:
        self._passwords = passwords
        self._tls = tls
        self._binding = binding
        self._is_full = is_full
        self._encrypted = False
        self._version = VERSION
        self._input = bytearray()
        self._output = bytearray()
        self._steps = self._run()

    def receive(self, data: bytes) -> tuple[bytes, Outcome | None]:
        """The reply, and what to do after sending it. Every outcome but StartTls is final."""
        self._input += data
        outcome: Outcome | None
        try:
            outcome = next(self._steps)
        except StopIteration as end:
            outcome = end.value
        except Error as error:
            outcome = Refused(error)
            if self._version < VERSION:  # protocol 2 has errors of one string
                self._output += f"EFATAL:  {error.message}\n\0".encode()
            else:
                self._output += error_response(error, severity="FATAL")
        reply = bytes(self._output)
        self._output.clear()
        return reply, outcome

    def _run(self) -> _Steps[Cancel | Accepted]:
        code, body = yield from self._negotiate_encryption()
        if code == CANCEL_REQUEST:
            return Cancel(int.from_bytes(body[:4]), body[4:])
        parameters = self._start_up(code, body)
        user = parameters["user"]
        yield from self._authenticate(user)
        return Accepted(user, parameters, bytes(self._input))

    def _negotiate_encryption(self) -> _Steps[tuple[int, bytes]]:
        """Answer each request for encryption once. Returns the packet that follows them."""
        unasked = {SSL_REQUEST: "SSL", GSSENC_REQUEST: "GSSAPI encryption"}
        while True:
            packet = yield from self._read_sized(4, "invalid length of startup packet")
            code = int.from_bytes(packet[:4])
            if code not in unasked:
                return code, packet[4:]
            name = unasked.pop(code)
            if self._input:  # it would pass for encrypted, yet anyone could have put it there
                raise ProtocolViolation(f"received unencrypted data after {name} request")
            if code == SSL_REQUEST and self._tls:
                unasked.clear()
                self._encrypted = True
                self._output += b"S"
                yield StartTls()
            else:
                self._output += b"N"

    def _start_up(self, version: int, body: bytes) -> dict[str, str]:
        self._version = version
        major, minor = divmod(version, 1 << 16)
        if major != 3:
            raise Unsupported(
                f"unsupported frontend protocol {major}.{minor}: server supports 3.0 to 3.0"
            )
        parameters = _parameters(body)
        options = [name for name in parameters if name.startswith("_pq_.")]
        if minor or options:
            names = b"".join(name.encode() + b"\0" for name in options)
            self._output += frame(b"v", struct.pack("!II", VERSION, len(options)) + names)
        for name in options:
            del parameters[name]
        if not parameters.get("user"):
            raise Error("no PostgreSQL user name specified in startup packet", sqlstate="28000")
        if self._tls and not self._encrypted:
            hint = "Connect with sslmode=require or stricter."
            raise Error("this server requires TLS", hint=hint, sqlstate="28000")
        if parameters.pop("replication", "false").lower() not in _FALSE:
            raise Unsupported("replication connections are not supported")
        if self._is_full():
            raise too_many_clients()
        parameters["database"] = parameters.get("database") or parameters["user"]
        return parameters

    def _authenticate(self, user: str) -> _Steps[None]:
        binding = self._binding if self._encrypted else None
        exchange = Exchange(self._passwords.verifier(user), binding)
        self._send(_SASL, b"\0".join(exchange.mechanisms) + b"\0\0")

        mechanism, _, rest = (yield from self._read_response()).partition(b"\0")
        if mechanism not in exchange.mechanisms:
            raise ProtocolViolation("client selected an invalid SASL authentication mechanism")
        size, client_first = rest[:4], rest[4:]
        if rest == b"\xff" * 4:  # the initial response is optional
            self._send(_SASL_CONTINUE)
            client_first = yield from self._read_response()
        elif size != len(client_first).to_bytes(4):
            raise ProtocolViolation("invalid message format")
        self._send(_SASL_CONTINUE, exchange.challenge(mechanism, client_first))

        server_final = exchange.conclude((yield from self._read_response()))
        if server_final is None:
            raise Error(f'password authentication failed for user "{user}"', sqlstate="28P01")
        self._send(_SASL_FINAL, server_final)
        self._send(_OK)

    def _send(self, step: int, data: bytes = b"") -> None:
        self._output += frame(b"R", step.to_bytes(4) + data)

    def _read_response(self) -> _Steps[bytes]:
        kind = yield from self._read(1)
        if kind != b"p":
            raise ProtocolViolation(f"expected SASL response, got message type {kind[0]}")
        return (yield from self._read_sized(0, "invalid message length"))

    def _read_sized(self, least: int, complaint: str) -> _Steps[bytes]:
        size = int.from_bytes((yield from self._read(4))) - 4
        if not least <= size <= PACKET_BYTES:
            raise ProtocolViolation(complaint)
        return (yield from self._read(size))

    def _read(self, size: int) -> _Steps[bytes]:
        while len(self._input) < size:
            yield None
        data = bytes(self._input[:size])
        del self._input[:size]
        return data


def _parameters(body: bytes) -> dict[str, str]:
    strings = body.decode(errors="replace").split("\0")
    names, values = strings[:-2:2], strings[1:-2:2]
    if strings[-2:] != ["", ""] or len(names) != len(values) or not all(names):
        raise ProtocolViolation("invalid startup packet layout: expected terminator as last byte")
    return dict(zip(names, values, strict=True))
