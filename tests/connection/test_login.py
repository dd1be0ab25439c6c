"""TLS and passwords, through `dprovdb serve`."""

import subprocess

import psycopg
import pytest

from tests.support.proxy import command, write_config
from tests.wire.certificates import write_certificate


def test_tls_is_required_once_configured(serve, tmp_path):
    cert, key = map(str, write_certificate(tmp_path / "tls"))
    proxy = serve(tls={"cert": cert, "key": key})
    verified = {"host": "localhost", "hostaddr": "127.0.0.1", "sslrootcert": cert}
    with proxy.connect(sslmode="verify-full", channel_binding="require", **verified) as connection:
        assert connection.pgconn.ssl_in_use
        assert connection.execute("SELECT count(*) FROM adult").fetchone()[0] > 1000
    with pytest.raises(psycopg.OperationalError, match=r"FATAL.*(TLS|SSL)"):
        proxy.connect(sslmode="disable")


def test_it_will_not_listen_beyond_loopback_without_tls(source, tmp_path):
    path = write_config(tmp_path, source.url(), listen={"host": "0.0.0.0", "port": 0})
    done = subprocess.run(command("serve", path), capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert "allow_plaintext" in done.stderr


def test_a_wrong_password_and_an_unknown_name_look_the_same(generous):
    def refusal(user):
        with pytest.raises(psycopg.OperationalError) as caught:
            generous.connect(user, password="wrong")
        return str(caught.value).replace(user, "NAME")

    assert refusal("alice") == refusal("nobody")
    assert "password authentication failed" in refusal("nobody")
