"""Two proxies in process, with one noise key: one as it is, and one with every fast path off."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from dprovdb import config
from dprovdb.connection.protocol import Connection
from dprovdb.curator.actions import refresh
from dprovdb.engine import refusal
from dprovdb.fastpath.connection import FastConnection
from dprovdb.server import startup
from dprovdb.views.planner import Planner
from dprovdb.wire import messages
from tests.support.proxy import write_config


@contextmanager
def nothing_remembered():
    with (
        patch.object(Planner, "options", Planner._options),
        patch.object(refusal, "_remembered", refusal._offers),
    ):
        yield


class Twins:
    def __init__(self, source, folder, tables=None, **privacy):
        self._tables = {"tables": tables} if tables else {}
        self._folders = folder / "fast", folder / "general"
        self._source, self._privacy = source, privacy
        self._connections = {}
        self.at_once = Counter()  # the statements that the event loop answered, by user

    def __enter__(self):
        self._stack = ExitStack()
        for module in ("postgres.cells", "learned"):
            self._stack.enter_context(patch(f"dprovdb.sources.{module}.new_key", lambda: bytes(32)))
        self.services = [self._stack.enter_context(startup.open_service(c)) for c in self.configs()]
        return self

    def __exit__(self, *_):
        self._stack.close()

    def configs(self, **changes):
        changes = self._tables | {"settings": {}} | changes
        paths = (
            write_config(f, self._source, privacy=self._privacy, **changes) for f in self._folders
        )
        return list(map(config.load, paths))

    def refresh(self):
        for each in self.configs():
            refresh(each, None)

    def reload(self, **changes):
        for service, each in zip(self.services, self.configs(**changes), strict=True):
            startup.reconfigure(service.current, each)

    def send(self, user, data):
        """The reply, once both have given the same one."""
        if user not in self._connections:
            self._connections[user] = [
                kind(s, user, {})
                for kind, s in zip((FastConnection, Connection), self.services, strict=True)
            ]
            for each in self._connections[user]:
                each.greeting()
        fast, general = self._connections[user]
        ours, waited = self._as_served(fast, data)
        with nothing_remembered():
            decoder = _decoder(data)
            theirs = b"".join(b"".join(general.reply(m)) for m in iter(decoder.take, None))
        assert ours == theirs, data
        self.at_once[user] += not waited and b"SELECT" in ours
        return ours

    def _as_served(self, connection, data):
        decoder, output, waited = _decoder(data), b"", False
        while message := decoder.take():
            reply, mirror = None, self.services[0].current.mirror
            with patch.object(mirror, "backend", _forbidden):
                if type(message) is messages.Bind and (rest := decoder.rest_of_call(message)):
                    reply = connection.call_now(message, rest.described)
                    decoder.discard(rest.size if reply else 0)
                reply = connection.reply_now(message) if reply is None else reply
            waited |= reply is None
            output += b"".join(connection.reply(message)) if reply is None else reply
        return output, waited


def _forbidden(*_):
    raise SystemExit("the mirror was used on the event loop")


def _decoder(data):
    decoder = messages.Decoder(1 << 20)
    decoder.feed(data)
    return decoder
