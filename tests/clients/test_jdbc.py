import select
import socket
import socketserver
import threading
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.clients.programs import java, output_of
from tests.support.proxy import EXACT

pytestmark = pytest.mark.slow


@contextmanager
def on_loopback(path):
    """A port that leads to this Unix socket, which the driver cannot use."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.socket(socket.AF_UNIX) as server:
                server.connect(path)
                other = {server: self.request, self.request: server}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    other[ready].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield relay.server_address[1]
        finally:
            relay.shutdown()


def test_the_driver_sees_what_it_sees_of_postgresql(generous, source, tmp_path):
    command = [*java(), Path(__file__).with_name("Transcript.java")]

    def transcript(port, rest):
        return output_of([*command, f"jdbc:postgresql://127.0.0.1:{port}/{rest}"], tmp_path)

    ours = transcript(generous.port, f"any?user=alice&password=alice&options={quote(EXACT)}")
    with on_loopback(source.socket) as port:
        assert ours.splitlines() == transcript(port, "clipped?user=postgres").splitlines()
    assert ours.count("visits ") == 8
    assert "error 25006\nerror 57014\nfirst 010" in ours
