"""SCRAM-SHA-256 (RFC 5802 and 7677), as PostgreSQL speaks it."""

import hashlib
import hmac
import re
import secrets
import stringprep
import unicodedata
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field

from dprovdb.errors import Error, ProtocolViolation, Unsupported

ITERATIONS = 4096
SALT_BYTES = 16
PLAIN = b"SCRAM-SHA-256"
PLUS = b"SCRAM-SHA-256-PLUS"

_VERIFIER = re.compile(r"SCRAM-SHA-256\$([0-9]{1,9}):([^$:]+)\$([^$:]+):([^$:]+)")
_CLIENT_FIRST = re.compile(
    rb"(?P<header>(?P<flag>n|y|p=[^,]*),(?P<identity>a=[^,]*)?,)"
    rb"(?P<bare>n=[^,]*,r=(?P<nonce>[!-+\--~]+)(?:,[A-Za-z]=[^,]*)*)"
)
_CLIENT_FINAL = re.compile(
    rb"(?P<signed>c=(?P<channel>[^,]*),r=(?P<nonce>[^,]*)(?:,[A-Za-oq-z]=[^,]*)*)"
    rb",p=(?P<proof>[A-Za-z0-9+/]{43}=)"
)


@dataclass(frozen=True)
class Verifier:
    """What checks a password without holding it. `str()` gives PostgreSQL's format."""

    iterations: int
    salt: bytes = field(repr=False)
    stored_key: bytes = field(repr=False)
    server_key: bytes = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> "Verifier":
        """Raises ValueError, which never quotes the text."""
        if match := _VERIFIER.fullmatch(text):
            salt, stored, server = (b64decode(part, validate=True) for part in match.groups()[1:])
            if int(match[1]) and salt and len(stored) == len(server) == 32:
                return cls(int(match[1]), salt, stored, server)
        raise ValueError("not a SCRAM-SHA-256 verifier")

    @classmethod
    def from_password(cls, password: str, salt: bytes | None = None) -> "Verifier":
        if salt is None:
            salt = secrets.token_bytes(SALT_BYTES)
        salted = hashlib.pbkdf2_hmac("sha256", _encode(_saslprep(password)), salt, ITERATIONS)
        stored = hashlib.sha256(_mac(salted, b"Client Key")).digest()
        return cls(ITERATIONS, salt, stored, _mac(salted, b"Server Key"))

    def __str__(self) -> str:
        parts = (self.salt, self.stored_key, self.server_key)
        salt, stored, server = (b64encode(part).decode() for part in parts)
        return f"SCRAM-SHA-256${self.iterations}:{salt}${stored}:{server}"


class Passwords:
    """A verifier for every name, known or not, so that a login cannot tell the two apart."""

    def __init__(self, passwords: Mapping[str, str], secret: bytes) -> None:
        self._secret = secret
        # Hashed now: hashing at login would show in its timing.
        self._known: dict[str, Verifier] = {}
        for user, password in passwords.items():
            try:
                self._known[user] = Verifier.parse(password)
            except ValueError:
                self._known[user] = Verifier.from_password(password, self._mock(user).salt)

    def verifier(self, user: str) -> Verifier:
        return self._known.get(user, self._mock(user))

    def _mock(self, user: str) -> Verifier:
        """No proof matches it: that would take a SHA-256 preimage of its stored key."""
        salt, stored, server = (
            _mac(self._secret, label + _encode(user))
            for label in (b"salt:", b"stored:", b"server:")
        )
        return Verifier(ITERATIONS, salt[:SALT_BYTES], stored, server)


class Exchange:
    """The server's side of one authentication: `challenge`, then `conclude`.

    `binding` is the channel's tls-server-end-point data, if it has any.
    """

    def __init__(self, verifier: Verifier, binding: bytes | None) -> None:
        self.mechanisms = (PLAIN,) if binding is None else (PLUS, PLAIN)
        self._verifier = verifier
        self._binding = binding
        self._channel = self._nonce = self._transcript = b""

    def challenge(self, mechanism: bytes, client_first: bytes) -> bytes:
        """The server's first message. The user name in the client's is ignored."""
        match = _CLIENT_FIRST.fullmatch(client_first)
        if match is None:
            raise _malformed()
        if match["identity"]:
            raise Unsupported("client uses authorization identity, but it is not supported")
        self._channel = b64encode(match["header"] + self._bound_data(mechanism, match["flag"]))
        self._nonce = match["nonce"] + b64encode(secrets.token_bytes(18))
        salt = b64encode(self._verifier.salt)
        server_first = b"r=%s,s=%s,i=%d" % (self._nonce, salt, self._verifier.iterations)
        self._transcript = match["bare"] + b"," + server_first
        return server_first

    def conclude(self, client_final: bytes) -> bytes | None:
        """The server's last message, or None if the password is wrong."""
        match = _CLIENT_FINAL.fullmatch(client_final)
        if match is None:
            raise _malformed()
        if match["channel"] != self._channel:
            raise Error("SCRAM channel binding check failed", sqlstate="28000")
        if match["nonce"] != self._nonce:
            raise ProtocolViolation("invalid SCRAM response", detail="Nonce does not match.")
        transcript = self._transcript + b"," + match["signed"]
        signature = _mac(self._verifier.stored_key, transcript)
        key = bytes(a ^ b for a, b in zip(b64decode(match["proof"]), signature, strict=True))
        if not hmac.compare_digest(hashlib.sha256(key).digest(), self._verifier.stored_key):
            return None
        return b"v=" + b64encode(_mac(self._verifier.server_key, transcript))

    def _bound_data(self, mechanism: bytes, flag: bytes) -> bytes:
        if (mechanism == PLUS) != flag.startswith(b"p"):
            raise _malformed("The channel binding flag does not match the selected mechanism.")
        if self._binding is None or flag == b"n":
            return b""
        if flag == b"y":  # someone removed our offer on its way to the client
            raise Error(
                "SCRAM channel binding negotiation error",
                detail="The client supports channel binding but thinks the server does not.",
                sqlstate="28000",
            )
        if flag != b"p=tls-server-end-point":
            raise ProtocolViolation("unsupported SCRAM channel-binding type")
        return self._binding


def _malformed(detail: str | None = None) -> Error:
    return ProtocolViolation("malformed SCRAM message", detail=detail)


def _mac(key: bytes, message: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")


def _encode(text: str) -> bytes:
    """UTF-8, with the undecodable bytes of an environment variable put back."""
    return text.encode("utf-8", "surrogateescape")


_PROHIBITED = (
    stringprep.in_table_a1,
    stringprep.in_table_c21_c22,
    stringprep.in_table_c3,
    stringprep.in_table_c4,
    stringprep.in_table_c5,
    stringprep.in_table_c6,
    stringprep.in_table_c7,
    stringprep.in_table_c8,
    stringprep.in_table_c9,
)


def _saslprep(password: str) -> str:
    """RFC 4013 as libpq applies it.

    A password that the RFC prohibits is used as it is, and the checks precede normalisation.
    """
    mapped = "".join(
        " " if stringprep.in_table_c12(char) else "" if stringprep.in_table_b1(char) else char
        for char in password
    )
    if not mapped or any(prohibits(char) for char in mapped for prohibits in _PROHIBITED):
        return password
    leftward = [stringprep.in_table_d1(char) for char in mapped]
    if any(leftward) and (
        not (leftward[0] and leftward[-1]) or any(map(stringprep.in_table_d2, mapped))
    ):
        return password
    return unicodedata.normalize("NFKC", mapped)
