"""A TCP relay on loopback, which can cut a client off from a server."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, target_port):
        self._target, self._sockets, self.is_cut = ("127.0.0.1", target_port), [], False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self.is_cut = True
        while self._sockets:
            _close(self._sockets.pop())

    def close(self):
        _close(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if self.is_cut:
                    client.close()
                    continue
                pair = client, socket.create_connection(self._target)
                self._sockets += pair
                for ends in (pair, pair[::-1]):
                    threading.Thread(target=_carry, args=ends, daemon=True).start()


def _carry(reader, writer):
    with suppress(OSError):
        while data := reader.recv(65536):
            writer.sendall(data)
    _close(writer)


def _close(each):
    with suppress(OSError):
        each.shutdown(socket.SHUT_RDWR)
    each.close()
