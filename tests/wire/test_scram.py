import base64

import pytest

from dprovdb.wire import scram
from dprovdb.wire.scram import Exchange, Passwords, Verifier


def test_the_example_of_rfc_7677(monkeypatch):
    monkeypatch.setattr(scram, "b64encode", lambda raw: nonce if len(raw) == 18 else encode(raw))
    encode, nonce = base64.b64encode, b"%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0"
    verifier = Verifier.from_password("pencil", base64.b64decode("W22ZaJ0SNY7soEsUEjb6gQ=="))
    exchange = Exchange(verifier, None)
    both = b"r=rOprNGfwEbeRWgbNEkqO" + nonce
    challenge = exchange.challenge(scram.PLAIN, b"n,,n=user,r=rOprNGfwEbeRWgbNEkqO")
    assert challenge == both + b",s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096"
    final = b"c=biws," + both + b",p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ="
    assert exchange.conclude(final) == b"v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4="


def test_a_verifier_round_trips_and_hides_its_keys():
    verifier = Verifier.from_password("secret")
    assert Verifier.parse(str(verifier)) == verifier != Verifier.from_password("secret")
    assert repr(verifier) == "Verifier(iterations=4096)"


KEY = base64.b64encode(bytes(32)).decode()


@pytest.mark.parametrize(
    "text",
    [
        "secret",
        f"SCRAM-SHA-256$0:c2FsdA==${KEY}:{KEY}",
        f"SCRAM-SHA-256$4096:c2F!sdA==${KEY}:{KEY}",
        f"SCRAM-SHA-256$4096:é${KEY}:{KEY}",
        f"SCRAM-SHA-256$4096:c2FsdA==${KEY}:c2FsdA==",
    ],
)
def test_what_is_no_verifier(text):
    with pytest.raises(ValueError):
        Verifier.parse(text)


def test_a_stored_verifier_is_served_as_it_is():
    verifier = Verifier.from_password("secret")
    assert Passwords({"alice": str(verifier)}, b"key").verifier("alice") == verifier


def test_a_salt_depends_on_the_secret_and_the_name_alone():
    def salt(passwords, secret, user):
        return Passwords(passwords, secret).verifier(user).salt

    known = salt({"alice": "secret"}, b"key", "alice")
    assert known == salt({"alice": "other"}, b"key", "alice") == salt({}, b"key", "alice")
    assert known not in (salt({}, b"other", "alice"), salt({}, b"key", "bob"))


def test_no_login_hashes_a_password(monkeypatch):
    passwords = Passwords({"alice": "secret"}, b"key")
    monkeypatch.delattr(scram.hashlib, "pbkdf2_hmac")
    assert passwords.verifier("alice").iterations == passwords.verifier("nobody").iterations
