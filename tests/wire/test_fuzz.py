"""Mutated traffic, seeded. DPROVDB_FUZZ_INPUTS sets the number of inputs for each test."""

import os
import random

from dprovdb.errors import ProtocolViolation
from dprovdb.wire.login import Accepted, Login, Refused, StartTls
from dprovdb.wire.messages import Decoder, Rejected
from dprovdb.wire.scram import Passwords
from tests.wire import frontend
from tests.wire.frontend import Scram, message, sized, startup

INPUTS = int(os.environ.get("DPROVDB_FUZZ_INPUTS", "5000"))
LIMIT = 64
EDGES = [b"\0", b"\xff\xff", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b",", b"="]
BODIES = [
    (b"Q", b"select 1\0"),
    (b"Q", b"x" * LIMIT + b"\0"),
    (b"P", b"s\0select $1\0\0\1\0\0\0\x17"),
    (b"B", b"p\0s\0\0\1\0\1\0\2" + sized(b"abc") + b"\xff" * 4 + b"\0\1\0\0"),
    (b"D", b"Ss\0"),
    (b"E", b"p\0\0\0\0\1"),
    (b"C", b"Pp\0"),
    (b"F", bytes(10)),
    (b"d", b"row"),
    *((bytes([kind]), b"") for kind in b"HSXc"),
]


def mutate(rng, data):
    at = rng.randint(0, len(data))
    patch = rng.choice([b"", rng.randbytes(rng.randint(1, 4)), rng.choice(EDGES)])
    return data[:at] + patch + data[at + rng.choice([0, 1, len(patch), len(data)]) :]


def damage(rng, kind, body):
    """Mostly within the frame, since broken framing ends an input early."""
    roll = rng.random()
    whole = message(kind, mutate(rng, body) if roll < 0.3 else body)
    return mutate(rng, whole) if roll > 0.92 else whole


def cut(rng, data):
    edges = [0, *sorted(rng.randint(0, len(data)) for _ in range(rng.randint(0, 5))), len(data)]
    return [data[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]


def decode(pieces, takes):
    """`takes` says how many messages to take after a piece: a busy server takes none."""
    decoder, found = Decoder(LIMIT), []
    try:
        for piece in pieces:
            decoder.feed(piece)
            found.extend(filter(None, (decoder.take() for _ in range(takes()))))
        for taken in iter(decoder.take, None):
            found.append(taken)
        assert decoder.backlog < 5 + LIMIT
    except ProtocolViolation:
        return None
    return [(m.error.message, m.simple) if isinstance(m, Rejected) else m for m in found]


def test_the_decoder_finds_the_same_however_the_stream_is_cut():
    rng = random.Random(1)
    for _ in range(INPUTS):
        data = b"".join(damage(rng, *rng.choice(BODIES)) for _ in range(rng.randint(1, 5)))
        assert decode(cut(rng, data), lambda: rng.randint(0, 3)) == decode([data], int), data


def test_no_login_succeeds_without_the_password():
    rng = random.Random(2)
    passwords = Passwords({"alice": "secret"}, b"key")
    hellos = [
        startup(),
        startup({"user": "bob", "_pq_.a": "b", "replication": "no"}, 3 << 16 | 2),
        frontend.cancel_request(bytes(8)),
    ]
    scrams = [Scram(), Scram(flag=b"y"), Scram(flag=b"p=tls-server-end-point", binding=b"hash")]
    refusals = set()
    for _ in range(INPUTS):
        tls = rng.random() < 0.5
        login = Login(passwords, tls=tls, binding=b"hash")
        script = [(b"", frontend.GSSENC_REQUEST[4:])] * (rng.random() < 0.1)
        script += [(b"", frontend.SSL_REQUEST[4:])] * (rng.random() < (0.9 if tls else 0.2))
        script += [(b"", rng.choice(hellos)[4:]), (b"p", rng.choice(scrams).first()[5:])]
        script += [(b"p", b"c=biws,r=NONCE,p=" + b"A" * 43 + b"=")]
        reply, outcome = b"", None
        for kind, body in script:
            nonce = reply[11:].partition(b",s=")[0]
            for piece in cut(rng, damage(rng, kind, body.replace(b"NONCE", nonce))):
                if piece and (outcome is None or isinstance(outcome, StartTls)):
                    reply, outcome = login.receive(piece)
        assert not isinstance(outcome, Accepted)
        if isinstance(outcome, Refused):
            assert outcome.error.message.encode() in reply
            refusals.add(outcome.error.sqlstate)
    assert refusals == {"08P01", "0A000", "28000", "28P01"}  # it reaches every stage
