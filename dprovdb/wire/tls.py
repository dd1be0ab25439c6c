"""The server's certificate: loading it, and hashing it for channel binding."""

import hashlib
import ssl
from pathlib import Path
from typing import NoReturn

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import Encoding


def load_tls(cert: Path, key: Path) -> tuple[ssl.SSLContext, bytes]:
    """A server context and its certificate in DER. Raises OSError or ValueError on bad files."""

    def refuse_passphrase() -> NoReturn:
        raise ValueError(f"{key} is encrypted; give a key without a passphrase")

    try:
        leaf = x509.load_pem_x509_certificates(cert.read_bytes())[0]
    except (ValueError, x509.InvalidVersion):
        raise ValueError(f"{cert} is not a PEM certificate") from None
    key.open("rb").close()  # OpenSSL's own error would not name the file
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION | ssl.OP_NO_TICKET
    context.num_tickets = 0  # PostgreSQL's clients do not resume sessions
    context.load_cert_chain(cert, key, password=refuse_passphrase)
    return context, leaf.public_bytes(Encoding.DER)


def end_point_hash(certificate: bytes) -> bytes | None:
    """RFC 5929's tls-server-end-point, or None where it is undefined, as for Ed25519."""
    try:
        algorithm = x509.load_der_x509_certificate(certificate).signature_hash_algorithm
    except UnsupportedAlgorithm:
        return None
    if algorithm is None:
        return None
    name = "sha256" if algorithm.name in ("md5", "sha1") else algorithm.name
    return hashlib.new(name, certificate).digest()
