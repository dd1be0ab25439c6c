"""A TCP relay on loopback that can cut a connection around its COMMIT."""

import socket
import threading
import time
from contextlib import suppress

from psycopg.conninfo import conninfo_to_dict


class Relay:
    def __init__(self, url):
        options = conninfo_to_dict(url)
        self._port, self._server = int(options["port"]), socket.create_server(("127.0.0.1", 0))
        port = self._server.getsockname()[1]
        self.url = f"postgresql://postgres@127.0.0.1:{port}/{options['dbname']}?sslmode=disable"
        self.cut = None  # "before" or "after" the server gets the next COMMIT of a charge
        self.sent = b""
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._server.accept()[0]:
                server = socket.create_connection(("127.0.0.1", self._port))
                for ends in ((client, server), (server, client)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, target):
        with suppress(OSError), source, target:
            while data := source.recv(1 << 16):
                self.sent += data
                if self.cut and b"NOTIFY" in data and b"COMMIT" in data:
                    cut, self.cut = self.cut, None
                    source.shutdown(socket.SHUT_RDWR)
                    target.sendall(data * (cut == "after"))
                    time.sleep(0.2)
                    break
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)
