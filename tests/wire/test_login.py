import struct

import pytest

from dprovdb.wire.login import Accepted, Cancel, Login, Refused, StartTls
from dprovdb.wire.scram import Passwords
from tests.wire.frontend import (
    GSSENC_REQUEST,
    SSL_REQUEST,
    Scram,
    cancel_request,
    fatal,
    message,
    sized,
    split,
    startup,
)

PASSWORDS = Passwords({"alice": "secret"}, b"key")
BINDING = b"h" * 32


def under_tls():
    login = Login(PASSWORDS, tls=True, binding=BINDING)
    assert login.receive(SSL_REQUEST) == (b"S", StartTls())
    return login


def authenticate(login, scram, hello=None, behind=b""):
    login.receive(hello or startup())
    reply, outcome = login.receive(scram.first())
    return (reply, outcome) if outcome else login.receive(scram.final(reply) + behind)


def refusal(result):
    reply, outcome = result
    assert isinstance(outcome, Refused)
    return fatal(reply)["C"]


def test_a_login_keeps_parameters_and_pipelined_bytes():
    parameters = {"user": "alice", "database": "any", "options": "-c a=b", "application_name": ""}
    reply, outcome = authenticate(Login(PASSWORDS), Scram(), startup(parameters), b"next")
    assert outcome == Accepted("alice", parameters, b"next")
    assert split(reply)[-1] == (b"R", bytes(4))


def test_a_byte_at_a_time():
    login, scram = Login(PASSWORDS), Scram()

    def drip(data):
        for at in range(len(data) - 1):
            assert login.receive(data[at : at + 1]) == (b"", None)
        return login.receive(data[-1:])

    assert drip(GSSENC_REQUEST) == drip(SSL_REQUEST) == (b"N", None)
    assert drip(startup())[0] == message(b"R", b"\0\0\0\x0aSCRAM-SHA-256\0\0")
    _, outcome = drip(scram.final(drip(scram.first())[0]))
    assert outcome == Accepted("alice", {"user": "alice", "database": "alice"}, b"")


def test_the_initial_response_is_optional():
    login, scram = Login(PASSWORDS), Scram()
    login.receive(startup() + message(b"p", b"SCRAM-SHA-256\0" + b"\xff" * 4))
    reply, _ = login.receive(message(b"p", scram.header + scram.bare))
    assert isinstance(login.receive(scram.final(reply))[1], Accepted)


def test_a_wrong_password_and_an_unknown_name_look_the_same():
    def transcript(passwords):
        login, scram = Login(passwords), Scram("wrong")
        offer, _ = login.receive(startup())
        challenge, _ = login.receive(scram.first())
        verdict, _ = login.receive(scram.final(challenge))
        assert fatal(verdict)["C"] == "28P01"
        return offer, len(challenge), challenge.partition(b",s=")[2], verdict

    assert transcript(PASSWORDS) == transcript(Passwords({}, b"key"))


def test_a_proof_cannot_be_replayed():
    first, second, scram = Login(PASSWORDS), Login(PASSWORDS), Scram()
    challenge, _ = first.receive(startup() + scram.first())
    assert refusal(second.receive(startup() + scram.first() + scram.final(challenge))) == "08P01"


@pytest.mark.parametrize("scram", [Scram(), Scram(flag=b"p=tls-server-end-point", binding=BINDING)])
def test_channel_binding_is_the_clients_choice(scram):
    assert isinstance(authenticate(under_tls(), scram)[1], Accepted)


@pytest.mark.parametrize(
    ("scram", "sqlstate"),
    [
        (Scram(flag=b"p=tls-server-end-point", binding=b"another certificate"), "28000"),
        (Scram(flag=b"y"), "28000"),
        (Scram(flag=b"p=tls-unique", binding=BINDING), "08P01"),
        (Scram(flag=b"p=tls-server-end-point"), "08P01"),
        (Scram(flag=b"n", binding=BINDING), "08P01"),
    ],
)
def test_bad_channel_binding(scram, sqlstate):
    assert refusal(authenticate(under_tls(), scram)) == sqlstate


def test_a_client_may_support_binding_that_is_not_offered():
    assert isinstance(authenticate(Login(PASSWORDS), Scram(flag=b"y"))[1], Accepted)


def sasl(first):
    return startup() + message(b"p", b"SCRAM-SHA-256\0" + sized(first))


@pytest.mark.parametrize(
    ("data", "sqlstate"),
    [
        (struct.pack("!I", 7), "08P01"),
        (struct.pack("!I", 10_005), "08P01"),
        (b"GET ", "08P01"),
        (message(b"", b"\0\3\0\0user\0alice\0"), "08P01"),
        (message(b"", b"\0\3\0\0user\0alice\0odd\0\0"), "08P01"),
        (startup({}), "28000"),
        (startup(version=4 << 16), "0A000"),
        (startup({"user": "alice", "replication": "database"}), "0A000"),
        (SSL_REQUEST + startup(), "08P01"),
        (GSSENC_REQUEST + b"x", "08P01"),
        (startup() + b"Q", "08P01"),
        (startup() + b"p\x7f\xff\xff\xff", "08P01"),
        (startup() + Scram().first(b"SCRAM-SHA-256-PLUS"), "08P01"),
        (sasl(b""), "08P01"),
        (sasl(b"n,,m=required,n=,r=x"), "08P01"),
        (sasl(b"n,a=bob,n=,r=x"), "0A000"),
        (sasl(b"n,,n=,r=x") + message(b"p", b"c=biws,r=x,p=short"), "08P01"),
    ],
)
def test_refusals(data, sqlstate):
    assert refusal(Login(PASSWORDS).receive(data)) == sqlstate


def test_protocol_2_is_refused_in_its_own_format():
    reply, outcome = Login(PASSWORDS).receive(startup(version=2 << 16))
    assert isinstance(outcome, Refused)
    assert reply.startswith(b"EFATAL:  unsupported frontend protocol 2.0")


def test_a_newer_protocol_is_negotiated_down():
    reply, _ = Login(PASSWORDS).receive(startup(version=3 << 16 | 2))
    assert split(reply)[0] == (b"v", b"\0\3\0\0\0\0\0\0")
    login, scram = Login(PASSWORDS), Scram()
    hello = startup({"user": "alice", "_pq_.x": "1", "replication": "off"})
    reply, _ = login.receive(hello + scram.first())
    assert split(reply)[0] == (b"v", b"\0\3\0\0\0\0\0\1_pq_.x\0")
    assert login.receive(scram.final(reply))[1].parameters.keys() == {"user", "database"}


def test_tls_is_required_once_configured():
    reply, _ = Login(PASSWORDS, tls=True).receive(startup())
    assert fatal(reply)["C"] == "28000"
    assert "sslmode" in fatal(reply)["H"]
    assert refusal(Login(PASSWORDS, tls=True).receive(SSL_REQUEST + startup())) == "08P01"


@pytest.mark.parametrize("request_", [SSL_REQUEST, GSSENC_REQUEST])
def test_encryption_is_negotiated_once(request_):
    assert refusal(under_tls().receive(request_)) == "0A000"


def test_a_full_server_refuses_logins_but_takes_cancels_in_the_clear():
    assert refusal(Login(PASSWORDS, is_full=lambda: True).receive(startup())) == "53300"
    login = Login(PASSWORDS, tls=True, is_full=lambda: True)
    assert login.receive(cancel_request(b"\0\0\0\7abcd")) == (b"", Cancel(7, b"abcd"))
