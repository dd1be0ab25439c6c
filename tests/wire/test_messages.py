import struct
import tracemalloc

import pytest

from dprovdb.errors import ProtocolViolation
from dprovdb.wire import messages as m
from tests.wire.frontend import message, query, sized

BIND = (
    b"p\0s\0" + b"\0\1\0\1" + b"\0\3" + sized(b"a\0") + b"\xff" * 4 + sized(b"") + b"\0\2\0\0\0\1"
)
CASES = [
    (message(b"Q", b"select '\xff'\0"), m.Query(b"select '\xff'")),
    (
        message(b"P", b"s\0select $1\0" + struct.pack("!HII", 2, 0, 2**32 - 1)),
        m.Parse(b"s", b"select $1", (0, 2**32 - 1)),
    ),
    (message(b"B", BIND), m.Bind(b"p", b"s", (1,), (b"a\0", None, b""), (0, 1))),
    (message(b"D", b"Ss\0"), m.Describe(b"S", b"s")),
    (message(b"E", b"p\0\0\0\0\7"), m.Execute(b"p", 7)),
    (message(b"E", b"\0\xff\xff\xff\xff"), m.Execute(b"", 0)),
    (message(b"C", b"P\0"), m.Close(b"P", b"")),
    (message(b"H"), m.Flush()),
    (message(b"S"), m.Sync()),
    (message(b"X"), m.Terminate()),
]


def decode(data, step=None, limit=1000):
    decoder, found = m.Decoder(limit), []
    step = step or len(data)
    for at in range(0, len(data), step):
        decoder.feed(data[at : at + step])
        found.extend(iter(decoder.take, None))
    return found


@pytest.mark.parametrize("step", [None, 1, 2, 5, 7, 33])
def test_every_message_however_it_is_cut(step):
    assert decode(b"".join(data for data, _ in CASES), step) == [found for _, found in CASES]


def test_counts_are_unsigned():
    body = b"\0\0\0\0" + struct.pack("!H", 65535) + b"\xff" * 4 * 65535 + b"\0\0"
    [bind] = decode(message(b"B", body), limit=1 << 20)
    assert bind.values == (None,) * 65535


@pytest.mark.parametrize(
    ("kind", "body", "sqlstate", "simple"),
    [
        (b"Q", b"no terminator", "08P01", True),
        (b"Q", b"one\0two\0", "08P01", True),
        (b"P", b"\0select\0\0\1", "08P01", False),
        (b"B", BIND[:-1], "08P01", False),
        (b"B", b"\0\0\0\0\0\1\x7f\xff\xff\xff\0\0", "08P01", False),
        (b"B", b"\0\0\0\0\0\1\xff\xff\xff\xfe\0\0", "08P01", False),
        (b"B", b"\0\0\0\2\0\0\0\0\0\0\0\0", "08P01", False),
        (b"B", b"\0\0\0\0\0\0\0\1\0\2", "22023", False),
        (b"D", b"", "08P01", False),
        (b"D", b"X\0", "08P01", False),
        (b"E", b"\0", "08P01", False),
        (b"H", b"x", "08P01", False),
        (b"F", b"\0" * 10, "0A000", True),
        (b"Q", b"x" * 1000 + b"\0", "54000", True),
        (b"P", b"x" * 20_000, "54000", False),
    ],
    ids=lambda value: repr(value)[:20],
)
@pytest.mark.parametrize("step", [None, 3])
def test_a_rejected_message_leaves_the_stream_usable(kind, body, sqlstate, simple, step):
    rejected, after = decode(message(kind, body) + query("next"), step)
    assert (rejected.error.sqlstate, rejected.simple) == (sqlstate, simple)
    assert after == m.Query(b"next")


def test_a_malformed_sync_still_syncs():
    rejected, sync = decode(message(b"S", b"x"))
    assert (rejected.error.sqlstate, rejected.simple, sync) == ("08P01", False, m.Sync())


def test_a_body_at_the_limit_is_served():
    assert decode(query("x" * 999)) == [m.Query(b"x" * 999)]


def test_an_oversized_body_is_never_held():
    decoder, chunk = m.Decoder(1 << 20), bytes(1 << 16)
    decoder.feed(b"Q" + struct.pack("!I", 4 + 512 * len(chunk)))
    assert decoder.take().error.hint
    tracemalloc.start()
    for _ in range(512):
        decoder.feed(chunk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20
    decoder.feed(message(b"S"))
    assert decoder.take() == m.Sync()


def test_stray_copy_messages_are_ignored():
    strays = message(b"d", b"x" * 5000) + message(b"c") + message(b"f", b"why\0")
    assert decode(strays + message(b"S"), 100) == [m.Sync()]


def test_a_flood_of_strays_gives_control_back():
    decoder = m.Decoder(1000)
    decoder.feed(message(b"c") * 10_000)
    assert decoder.take() == m.Flush()
    assert decoder.backlog > 0


@pytest.mark.parametrize(
    "data",
    [b"?", b"p\0\0\0\4", b"Q\0\0\0\3", b"Q\x7f\xff\xff\xff", b"d\xff\xff\xff\xff", b"S\0\1\0\0"],
)
def test_lost_framing_is_fatal_without_waiting(data):
    with pytest.raises(ProtocolViolation):
        decode(data)
