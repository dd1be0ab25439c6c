"""No password reaches the log, the state or a child process."""

import os

import psutil
import psycopg
import pytest

from tests.server.asking import ask
from tests.support.proxy import Proxy, write_config


def test_passwords_stay_in_the_proxys_memory(source, tmp_path):
    path = write_config(
        tmp_path,
        source.url().replace("@", ":hunter2-source@"),
        analysts={"alice": {"privilege": 10, "password": "${ALICE_PASSWORD}"}},
    )
    proxy = Proxy(path, env=os.environ | {"ALICE_PASSWORD": "hunter2-alice"})
    try:
        with proxy.connect(password="hunter2-alice") as alice:
            assert ask(alice, "SELECT count(*) FROM adult")
        failures = set()
        for user in ("alice", "mallory"):
            with pytest.raises(psycopg.OperationalError, match="password authentication") as error:
                proxy.connect(user, password="hunter2-wrong")
            failures.add(str(error.value).replace(user, "NAME"))
        assert len(failures) == 1

        [watchdog] = psutil.Process(proxy.process.pid).children()
        assert "hunter2" not in repr(watchdog.cmdline())
        assert "hunter2" not in repr(watchdog.as_dict(["environ"]))
    finally:
        proxy.stop()
    assert "hunter2" not in proxy.log
    assert b"hunter2" not in (tmp_path / "state" / "ledger.sqlite").read_bytes()
