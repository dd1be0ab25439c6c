"""A client that sends protocol messages one by one, to the proxy or to PostgreSQL."""

import socket
import struct
from contextlib import suppress

from tests.wire.frontend import Scram, cancel_request, message, sized, startup

SYNC, FLUSH = message(b"S"), message(b"H")


def query(text):
    return message(b"Q", _string(text))


def parse(text, name="", types=()):
    return message(b"P", _string(name) + _string(text) + _numbers("I", types))


def bind(*values, statement="", portal="", formats=(), results=()):
    data = [b"\xff" * 4 if value is None else sized(_bytes(value)) for value in values]
    body = _string(portal) + _string(statement) + _numbers("h", formats)
    return message(b"B", body + len(data).to_bytes(2) + b"".join(data) + _numbers("h", results))


def describe(kind, name=""):
    return message(b"D", kind.encode() + _string(name))


def execute(portal="", rows=0):
    return message(b"E", _string(portal) + rows.to_bytes(4))


def close(kind, name=""):
    return message(b"C", kind.encode() + _string(name))


def run(text, *values, types=(), **options):
    """One statement by the extended protocol, with no Sync."""
    return parse(text, types=types) + bind(*values, **options) + describe("P") + execute()


class Raw:
    """Replies are tuples that start with the message's letter."""

    def __init__(self, address, user, version=3 << 16, **parameters):
        self._address = address
        self.socket = self._connect()
        self._file = self.socket.makefile("rb")
        self.send(startup({"user": user, **parameters}, version))
        scram, self.greeting = Scram(user), []
        while not self.greeting or self.greeting[-1][0] not in "ZE":
            kind, body = self._read()
            if kind == "K":
                self._key = body
            elif kind != "R":
                self.greeting.append(_decoded(kind, body))
            elif body[3] == 10:
                self.send(scram.first())
            elif body[3] == 11:
                self.send(scram.final(message(b"R", body)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def reply(self):
        return _decoded(*self._read())

    def until_ready(self):
        replies = [self.reply()]
        while replies[-1][0] != "Z":
            replies.append(self.reply())
        return replies

    def ask(self, step):
        """Text is a simple query. Bytes are messages of the extended protocol, and get a Sync."""
        if isinstance(step, str):
            step = query(step)
        self.send(step if step.startswith(b"Q") else step + SYNC)
        return self.until_ready()

    def rows(self, step):
        replies = self.ask(step)
        assert not only("E", replies), only("E", replies)
        return only("D", replies)

    def value(self, step):
        [(value,)] = self.rows(step)
        return value.decode()

    def error(self, step):
        """The SQLSTATE, or None."""
        return next((sqlstate for sqlstate, _ in only("E", self.ask(step))), None)

    def cancel(self):
        with self._connect() as canceller, suppress(ConnectionError):
            canceller.sendall(cancel_request(self._key))
            canceller.recv(1)

    def _connect(self):
        connection = socket.socket(
            socket.AF_UNIX if isinstance(self._address, str) else socket.AF_INET
        )
        connection.settimeout(90)
        connection.connect(self._address)
        return connection

    def _read(self):
        if not (header := self._file.read(5)):
            raise EOFError
        return chr(header[0]), self._file.read(int.from_bytes(header[1:]) - 4)


def log_in(proxy, user="alice", **parameters):
    return Raw(("127.0.0.1", proxy.port), user, **parameters)


def only(kind, replies):
    return [reply[1:] for reply in replies if reply[0] == kind]


def _decoded(kind, body):
    """Leaves out what two correct servers may differ in: wording, and tables' numbers."""
    if kind in "EN":
        fields = {chr(part[0]): part[1:] for part in body.split(b"\0") if part}
        return kind, fields["C"].decode(), int(fields["P"]) if "P" in fields else None
    if kind not in "DT":
        return kind, body
    items, at = [], 2
    while at < len(body):
        if kind == "T":
            end = body.index(0, at)
            items.append((body[at:end], *struct.unpack_from("!Ihih", body, end + 7)))
            at = end + 19
        else:
            size = int.from_bytes(body[at : at + 4], signed=True)
            items.append(None if size < 0 else body[at + 4 : at + 4 + size])
            at += 4 + max(size, 0)
    return kind, *items


def _bytes(text):
    return text.encode() if isinstance(text, str) else text


def _string(text):
    return _bytes(text) + b"\0"


def _numbers(code, numbers):
    return struct.pack(f"!H{len(numbers)}{code}", len(numbers), *numbers)
