"""Self-signed certificates for loopback."""

import datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519


def write_certificate(
    folder: Path, signature: str = "SHA256", passphrase: bytes | None = None
) -> tuple[Path, Path]:
    if signature == "Ed25519":
        key, algorithm = ed25519.Ed25519PrivateKey.generate(), None
    else:
        key, algorithm = ec.generate_private_key(ec.SECP256R1()), getattr(hashes, signature)()
    name = x509.Name.from_rfc4514_string("CN=localhost")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    encryption = (
        serialization.BestAvailableEncryption(passphrase)
        if passphrase
        else serialization.NoEncryption()
    )
    pem = serialization.Encoding.PEM
    folder.mkdir(exist_ok=True)
    cert_path, key_path = folder / "server.crt", folder / "server.key"
    cert_path.write_bytes(builder.sign(key, algorithm).public_bytes(pem))
    key_path.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption))
    return cert_path, key_path
