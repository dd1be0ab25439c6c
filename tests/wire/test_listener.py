"""The listener on loopback, under both event loops, with a fake session behind it."""

import asyncio
import socket
import ssl
import threading
import time
from contextlib import ExitStack, suppress

import psycopg
import pytest
import uvloop

from dprovdb.errors import BadSetting, Cancelled
from dprovdb.wire import client, listener, replies, stream
from dprovdb.wire import messages as m
from dprovdb.wire.listener import Listener
from dprovdb.wire.scram import Passwords, Verifier
from dprovdb.wire.tls import load_tls
from tests.wire import frontend
from tests.wire.certificates import write_certificate
from tests.wire.frontend import Scram, fatal, message, query, split, startup

PATIENCE = 30  # seconds; only a failing test waits this long
READY = replies.ready_for_query(b"I")
COLUMN = replies.row_description([replies.Field("echo", 25)], [0])
BIG_ROW = replies.data_row([bytes(1 << 16)])


def rows(*values):
    return b"".join(replies.data_row([v]) for v in values) + replies.command_complete("SELECT")


class FakeSession:
    """Echoes a query's text, or its parameter. Text that starts with `slow` takes a thread."""

    def __init__(self):
        self.running, self.cancelled, self.released = (threading.Event() for _ in range(3))
        self.events = []
        self.produced = 0

    def greeting(self):
        return replies.parameter_status("client_encoding", "UTF8")

    def call_now(self, bind, described):
        return None

    def reply_now(self, request):
        match request:
            case m.Query(text) if text.startswith(b"slow"):
                return None
            case m.Query(b"crash"):
                raise KeyError("private")
            case m.Query(b"big"):
                self.produced += 1
                return BIG_ROW
            case m.Query(text):
                self.produced += 1
                return COLUMN + rows(text) + READY
            case m.Parse():
                return replies.PARSE_COMPLETE
            case m.Bind(values=values):
                self.values = values
                return replies.BIND_COMPLETE
            case m.Describe():
                return COLUMN
            case m.Execute():
                return rows(*self.values)
            case m.Rejected(error, simple):
                return replies.error_response(error) + READY * simple
        return READY if request == m.Sync() else b""

    def reply(self, request):
        self.running.set()
        try:
            if request.text == b"slow crash":
                raise KeyError("private")
            if request.text == b"slow stuck":
                self.released.wait(PATIENCE)
            if request.text == b"slow wait" and self.cancelled.wait(PATIENCE):
                yield replies.error_response(Cancelled("canceled")) + READY
                return
            while request.text == b"slow endless":
                self.produced += 1
                yield BIG_ROW
            yield from (COLUMN, rows(request.text), READY)
        finally:
            self.events.append(f"reply ended in {threading.current_thread().name}")

    def cancel(self):
        self.cancelled.set()

    def close(self):
        self.events.append("closed")


class Server:
    def __init__(self, loop, cleanup):
        self.loop, self.cleanup = loop, cleanup
        self.sessions = []

    def start(self, passwords=None, **settings):
        defaults = {"tls": None, "certificate": None, "connections": 10, "login_seconds": 600}
        self.listener = Listener(
            passwords=Passwords(passwords or {"alice": "secret"}, b"key"),
            open_session=self.open_session,
            message_bytes=1 << 20,
            **defaults | settings,
        )
        self.port = self.run(self.listener.start("127.0.0.1", 0))
        self.cleanup.callback(self.stop)
        return self

    def stop(self):
        self.run(self.listener.stop())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(PATIENCE)

    def open_session(self, user, parameters, process_id):
        if "options" in parameters:
            raise BadSetting("bad options")
        self.sessions.append(FakeSession())
        return self.sessions[-1]

    def connect(self, **options):
        options = {"user": "alice", "password": "secret", "gssencmode": "disable"} | options
        connection = psycopg.connect(host="127.0.0.1", port=self.port, autocommit=True, **options)
        self.cleanup.callback(connection.close)
        return connection

    def socket(self):
        sock = socket.create_connection(("127.0.0.1", self.port), PATIENCE)
        return self.cleanup.enter_context(sock)

    def log_in(self, behind=b""):
        """A raw socket past login, and its BackendKeyData."""
        sock, scram = self.socket(), Scram()
        if self.listener.tls:
            sock.sendall(frontend.SSL_REQUEST)
            assert sock.recv(1) == b"S"
            context = ssl.create_default_context(cadata=self.listener.certificate)
            context.check_hostname, context.verify_flags = False, ssl.VERIFY_DEFAULT
            sock = self.cleanup.enter_context(context.wrap_socket(sock))
        sock.sendall(startup() + scram.first())
        read(sock, b"R")
        sock.sendall(scram.final(read(sock, b"R")) + behind)
        return sock, dict(split(read(sock, b"Z")))[b"K"]


def read(sock, last=None):
    """Whole messages, up to one of kind `last` or the end of the stream."""

    def exactly(size):
        data = b""
        with suppress(ConnectionResetError):
            while len(data) < size and (part := sock.recv(size - len(data))):
                data += part
        return data

    parts = []
    while head := exactly(5):
        parts.append(head + exactly(int.from_bytes(head[1:]) - 4))
        if head[:1] == last:
            break
    return b"".join(parts)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def settled(count):
    """The value of `count()` once it has stopped growing."""
    until(count)
    seen = 0
    while seen != (seen := count()):
        assert seen < 2000
        time.sleep(0.1)
    return seen


def echo(connection, text):
    return connection.execute(text).fetchone()[0]


@pytest.fixture(params=[asyncio, uvloop], ids=["asyncio", "uvloop"])
def server(request):
    loop, escaped = request.param.new_event_loop(), []
    loop.set_exception_handler(lambda _, context: escaped.append(context))
    thread = threading.Thread(target=loop.run_forever, name="loop", daemon=True)
    thread.start()
    with ExitStack() as cleanup:
        yield Server(loop, cleanup)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()
    assert not escaped


@pytest.fixture
def tls(tmp_path):
    return dict(zip(["tls", "certificate"], load_tls(*write_certificate(tmp_path)), strict=True))


@pytest.fixture(params=["clear", "tls"])
def channel(request):
    return request.getfixturevalue("tls") if request.param == "tls" else {}


def test_queries(server, channel):
    connection = server.start(**channel).connect(dbname="anything")
    for text in ["quick", "slow", "x" * 900_000, "slow" + "x" * 900_000]:
        assert echo(connection, text) == text
    with connection.pipeline():
        cursors = [connection.execute("%s", [str(n)], prepare=False) for n in range(300)]
    assert [cursor.fetchone()[0] for cursor in cursors] == [str(n) for n in range(300)]
    connection.close()
    until(lambda: "closed" in server.sessions[0].events)


def test_passwords_are_prepared_as_libpq_prepares_them(server):
    plain = [
        "I\u00adX",
        "\u2168",
        "a\u00a0b\u200b",
        "\u00ad",
        "\u2168\a",
        "\u0627\u2168",
        "\u0340ª",
    ]
    plain += ["\ufb50\u0627", "ª\U0001f600", "ª\u2c7c", "SCRAM-SHA-256$not a verifier"]
    passwords = {f"user{n}": password for n, password in enumerate(plain)}
    server.start(passwords | {"alice": str(Verifier.from_password("secret"))}, connections=20)
    for user, password in (passwords | {"alice": "secret"}).items():
        server.connect(user=user, password=password)


def test_failed_logins(server):
    server.start()
    for options in [{"password": "wrong"}, {"user": "nobody"}]:
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            server.connect(**options)
    with pytest.raises(psycopg.OperationalError, match="FATAL:  bad options"):
        server.connect(options="-c a=b")
    until(lambda: not server.listener._clients)


@pytest.mark.skipif(psycopg.pq.version() < 180000, reason="needs libpq 18")
def test_libpq_accepts_an_older_protocol(server):
    assert echo(server.start().connect(max_protocol_version="latest"), "hi") == "hi"


@pytest.mark.parametrize(
    ("signature", "binding"), [("SHA256", "require"), ("SHA384", "require"), ("Ed25519", "prefer")]
)
def test_channel_binding(server, tmp_path, signature, binding):
    context, certificate = load_tls(*write_certificate(tmp_path, signature))
    server.start(tls=context, certificate=certificate)
    for version in ["TLSv1.2", "TLSv1.3"]:
        connection = server.connect(channel_binding=binding, ssl_max_protocol_version=version)
        assert echo(connection, "hi") == "hi"
    with pytest.raises(psycopg.OperationalError, match="requires TLS"):
        server.connect(sslmode="disable")


def test_a_failed_handshake_ends_the_connection(server, tls):
    sock = server.start(**tls).socket()
    sock.sendall(frontend.SSL_REQUEST)
    assert sock.recv(1) == b"S"
    sock.sendall(startup())
    while data := sock.recv(100):
        assert b"SCRAM" not in data


def test_replies_keep_their_order_and_wait_for_no_sync(server, channel):
    texts = [f"slow {n}" if n % 50 == 0 else str(n) for n in range(500)]
    sock, _ = server.start(**channel).log_in(behind=b"".join(map(query, texts)))
    for text in texts:
        assert read(sock, b"Z") == COLUMN + rows(text.encode()) + READY
    sock.sendall(message(b"P", bytes(4)))
    assert read(sock, b"1") == replies.PARSE_COMPLETE
    sock.sendall(query("slow") + message(b"X") + query("never"))
    assert read(sock) == COLUMN + rows(b"slow") + READY


def test_a_long_pipeline_shares_the_loop(server):
    sock, _ = server.start().log_in()
    session, seen = server.sessions[0], [0]

    async def watch():
        sock.sendall(query("x") * 3000)
        while seen[-1] < 3000:
            await asyncio.sleep(0)
            seen.append(session.produced)

    server.run(watch())
    assert max(seen[n + 1] - seen[n] for n in range(len(seen) - 1)) <= 2 * client.TURN_MESSAGES


def test_large_messages(server, channel):
    connection = server.start(**channel).connect()
    with pytest.raises(psycopg.errors.ProgramLimitExceeded):
        connection.execute("x" * (2 << 20))
    assert echo(connection, "alive") == "alive"
    sock, _ = server.log_in()
    sock.sendall(b"Q\x7f\xff\xff\xff")
    assert fatal(read(sock))["C"] == "08P01"


def test_cancel_works_on_a_full_server(server, channel):
    connection = server.start(connections=1, **channel).connect()

    def cancel():
        server.sessions[0].running.wait(PATIENCE)
        connection.cancel_safe()

    thread = threading.Thread(target=cancel)
    thread.start()
    with pytest.raises(psycopg.errors.QueryCanceled):
        connection.execute("slow wait")
    thread.join()
    assert echo(connection, "alive") == "alive"


def test_a_cancel_needs_the_key_but_not_tls(server, tls):
    _, key = server.start(**tls).log_in()
    for data in [key[:7] + bytes([key[7] ^ 1]), key[:4], key + b"x", bytes(4) + key[4:], key]:
        sock = server.socket()
        sock.sendall(frontend.cancel_request(data))
        assert read(sock) == b""
        assert server.sessions[0].cancelled.is_set() == (data == key)


def test_a_disconnect_cancels_and_then_closes(server, channel):
    sock, _ = server.start(**channel).log_in(behind=query("slow wait"))
    session = server.sessions[0]
    assert session.running.wait(PATIENCE)
    sock.close()
    until(lambda: not server.listener._clients)
    assert session.cancelled.is_set()
    assert session.events == ["reply ended in dprovdb", "closed"]


def test_busy_connections_hold_up_no_one(server):
    server.start(connections=41)
    for _ in range(40):
        server.log_in(behind=query("slow wait"))
    until(lambda: all(session.running.is_set() for session in server.sessions))
    assert echo(server.connect(), "slow") == "slow"


def test_one_connection_too_many(server):
    server.start(connections=2)
    late, scram = server.socket(), Scram()
    late.sendall(startup() + scram.first())
    challenge = read(late, b"R") + read(late, b"R")
    first, _ = server.connect(), server.connect()
    with pytest.raises(psycopg.OperationalError, match="sorry, too many clients already"):
        server.connect()
    late.sendall(scram.final(challenge))
    assert fatal(read(late))["C"] == "53300"
    first.close()
    until(lambda: len(server.listener._clients) == 1)
    server.connect()


def test_idle_sockets_make_way(server):
    server.start(connections=1)
    idle = [server.socket() for _ in range(listener.SPARE_NEWCOMERS + 10)]
    assert echo(server.connect(), "hi") == "hi"
    assert fatal(read(idle[0]))["C"] == "53300"
    assert len(server.listener._newcomers) <= 1 + listener.SPARE_NEWCOMERS


def test_a_login_has_a_deadline_and_a_session_has_none(server, tls):
    connection = server.start(login_seconds=2, **tls).connect()
    silent, shaking = server.socket(), server.socket()
    shaking.sendall(frontend.SSL_REQUEST)
    assert shaking.recv(1) == b"S"
    assert read(silent) == b""
    while shaking.recv(100):
        pass
    assert echo(connection, "alive") == "alive"


@pytest.mark.parametrize(
    "request_", [query("slow endless"), query("big") * 5000], ids=["1", "5000"]
)
def test_output_waits_for_a_client_that_does_not_read(server, channel, request_):
    sock, _ = server.start(**channel).log_in(behind=request_)
    session = server.sessions[0]
    produced = settled(lambda: session.produced)
    assert echo(server.connect(), "slow") == "slow"
    for _ in range(produced + 20):
        assert read(sock, b"D") == BIG_ROW
    sock.close()
    until(lambda: "closed" in session.events)
    assert session.events[:-1] in ([], ["reply ended in dprovdb"])


def test_input_waits_for_a_busy_session(server):
    sock, _ = server.start().log_in(behind=query("slow stuck"))
    stray, sent = message(b"d", bytes(1 << 16)), 0
    sock.settimeout(0.3)
    with pytest.raises(TimeoutError):
        while sent < 100 << 20:
            sent += sock.send(stray[sent % len(stray) :])
    server.sessions[0].released.set()
    sock.settimeout(PATIENCE)
    sock.sendall(stray[sent % len(stray) :] + query("alive") + message(b"X"))
    assert read(sock).endswith(rows(b"alive") + READY)


def test_a_client_that_half_closes_and_never_reads_loses_its_place(server, monkeypatch):
    monkeypatch.setattr(stream, "LINGER_SECONDS", 0.05)
    sock, _ = server.start().log_in(behind=query("slow endless"))
    settled(lambda: server.sessions[0].produced)
    sock.shutdown(socket.SHUT_WR)
    until(lambda: not server.listener._clients)
    assert server.sessions[0].events == ["reply ended in dprovdb", "closed"]


@pytest.mark.parametrize("text", ["crash", "slow crash"])
def test_a_crash_ends_one_connection_and_shows_no_message(server, caplog, text):
    other = server.start().connect()
    sock, _ = server.log_in(behind=query("before") + query(text))
    data = read(sock)
    assert data.startswith(COLUMN + rows(b"before"))
    assert fatal(data)["C"] == "XX000"
    assert "KeyError" in caplog.text and "in reply" in caplog.text
    assert "private" not in caplog.text and b"private" not in data
    assert echo(other, "alive") == "alive"
    until(lambda: "closed" in server.sessions[1].events)


def test_stop_tells_everyone_and_ends_their_work(server, channel):
    idle, _ = server.start(**channel).log_in()
    busy, _ = server.log_in(behind=query("slow wait"))
    assert server.sessions[1].running.wait(PATIENCE)
    server.stop()
    assert fatal(read(idle))["C"] == fatal(read(busy))["C"] == "57P01"
    assert [session.events.count("closed") for session in server.sessions] == [1, 1]
    assert server.run(server.listener.start("127.0.0.1", server.port)) == server.port


def test_stop_does_not_wait_for_stuck_work(server, monkeypatch):
    monkeypatch.setattr(listener, "STOP_SECONDS", 0.05)
    server.start().log_in(behind=query("slow stuck"))
    session = server.sessions[0]
    assert session.running.wait(PATIENCE)
    server.stop()
    assert session.events == []
    session.released.set()
    until(lambda: "closed" in session.events)


def test_a_taken_port_is_an_os_error(server):
    server.start().stop()
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OSError):
        server.run(server.listener.start(*taken.getsockname()))


def test_socket_options(server):
    server.start().connect()
    [connected] = server.listener._clients.values()
    sock = connected.stream.transport.get_extra_info("socket")
    assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
