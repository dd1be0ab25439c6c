import ssl

import pytest

from dprovdb.wire.tls import load_tls
from tests.wire.certificates import write_certificate


def test_a_chain_gives_its_first_certificate(tmp_path):
    cert, key = write_certificate(tmp_path)
    other, _ = write_certificate(tmp_path / "other")
    leaf = cert.read_text()
    cert.write_text(leaf + other.read_text())
    context, der = load_tls(cert, key)
    assert der == ssl.PEM_cert_to_DER_cert(leaf)
    assert context.minimum_version == ssl.TLSVersion.TLSv1_2


def test_bad_files(tmp_path):
    cert, key = write_certificate(tmp_path)
    with pytest.raises(OSError, match="missing"):
        load_tls(cert, tmp_path / "missing")
    with pytest.raises(ValueError, match="not a PEM certificate"):
        load_tls(key, key)
    with pytest.raises(ssl.SSLError):
        load_tls(cert, write_certificate(tmp_path / "other")[1])
    with pytest.raises(ValueError, match="passphrase"):
        load_tls(*write_certificate(tmp_path / "locked", passphrase=b"locked"))
