"""The client's side of the protocol, written apart from the code under test."""

import base64
import hashlib
import hmac
import struct

SSL_REQUEST = struct.pack("!II", 8, 80877103)
GSSENC_REQUEST = struct.pack("!II", 8, 80877104)


def message(kind: bytes, body: bytes = b"") -> bytes:
    return kind + struct.pack("!I", len(body) + 4) + body


def query(text: str) -> bytes:
    return message(b"Q", text.encode() + b"\0")


def startup(parameters: dict[str, str] | None = None, version: int = 3 << 16) -> bytes:
    pairs = {"user": "alice"} if parameters is None else parameters
    body = "".join(f"{name}\0{value}\0" for name, value in pairs.items()).encode() + b"\0"
    return message(b"", struct.pack("!I", version) + body)


def cancel_request(key_data: bytes) -> bytes:
    return message(b"", struct.pack("!I", 80877102) + key_data)


def split(data: bytes) -> list[tuple[bytes, bytes]]:
    """The kind and body of each message in `data`, which must hold whole messages."""
    messages, at = [], 0
    while at < len(data):
        end = at + 1 + int.from_bytes(data[at + 1 : at + 5])
        assert at + 5 <= end <= len(data)
        messages.append((data[at : at + 1], data[at + 5 : end]))
        at = end
    return messages


def fields(body: bytes) -> dict[str, str]:
    """Of an error or a notice."""
    assert body.endswith(b"\0\0")
    return {chr(part[0]): part[1:].decode() for part in body[:-2].split(b"\0")}


def fatal(data: bytes) -> dict[str, str]:
    """The fields of the FATAL that ends `data`."""
    kind, body = split(data)[-1]
    assert kind == b"E"
    assert fields(body)["S"] == "FATAL"
    return fields(body)


class Scram:
    bare = b"n=,r=clientnonce"

    def __init__(self, password: str = "secret", flag: bytes = b"n", binding: bytes = b"") -> None:
        self.password, self.header, self.binding = password, flag + b",,", binding

    def first(self, mechanism: bytes | None = None) -> bytes:
        mechanism = mechanism or (b"SCRAM-SHA-256-PLUS" if self.binding else b"SCRAM-SHA-256")
        return message(b"p", mechanism + b"\0" + sized(self.header + self.bare))

    def final(self, reply: bytes) -> bytes:
        challenge = split(reply)[-1][1][4:]
        nonce, salt, rounds = (part[2:] for part in challenge.split(b","))
        salted = hashlib.pbkdf2_hmac(
            "sha256", self.password.encode(), base64.b64decode(salt), int(rounds)
        )
        signed = b"c=" + base64.b64encode(self.header + self.binding) + b",r=" + nonce
        transcript = b",".join([self.bare, challenge, signed])
        key = hmac.digest(salted, b"Client Key", "sha256")
        signature = hmac.digest(hashlib.sha256(key).digest(), transcript, "sha256")
        proof = (int.from_bytes(key) ^ int.from_bytes(signature)).to_bytes(32)
        return message(b"p", signed + b",p=" + base64.b64encode(proof))


def sized(value: bytes) -> bytes:
    return struct.pack("!I", len(value)) + value
