import io
import os
import pty
import select
import subprocess

import psycopg
import pytest

from dprovdb.wire.scram import Verifier
from tests.support.proxy import command


@pytest.fixture
def piped(cli, monkeypatch):
    def piped(data):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        return cli("password")

    return piped


def is_verifier_of(text, password):
    verifier = Verifier.parse(text.strip())
    return verifier == Verifier.from_password(password, verifier.salt)


def test_the_verifier_logs_in(piped, serve):
    ran = piped(" pässword 1 \r\nsecond line\n".encode())
    proxy = serve(analysts={"alice": {"privilege": 1, "password": ran.out.strip()}})
    with proxy.connect(password=" pässword 1 ") as connection:
        assert connection.execute("SELECT 1").fetchone() == (1,)
    with pytest.raises(psycopg.OperationalError, match="password"):
        proxy.connect(password="pässword 1")


def test_each_verifier_has_its_own_salt(piped):
    first, second = piped(b"word").out, piped(b"word\n").out
    assert first != second and is_verifier_of(first, "word") and is_verifier_of(second, "word")


@pytest.mark.parametrize("data", [b"", b"\n", b"caf\xe9\n", b"a\0b\n"])
def test_an_unusable_password_is_refused(piped, data):
    ran = piped(data)
    assert (ran.code, ran.out) == (2, "") and "password" in ran.err


def test_a_terminal_asks_twice_and_shows_nothing():
    ours, theirs = pty.openpty()
    streams = {"stdin": theirs, "stderr": theirs, "stdout": subprocess.PIPE}
    with subprocess.Popen(command("password"), **streams, start_new_session=True) as process:
        try:
            shown = b""
            for typed in (b"s3cret", b"s3cert", b"s3cret", b"s3cret"):
                prompt = b""
                while not prompt.endswith(b": ") or prompt.endswith(b"Error: "):
                    assert select.select([ours], [], [], 60)[0], shown + prompt
                    prompt += os.read(ours, 1024)
                shown += prompt
                os.write(ours, typed + b"\n")
            printed = process.communicate(timeout=60)[0].decode()
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert is_verifier_of(printed, "s3cret")
    assert b"do not match" in shown and b"s3c" not in shown
