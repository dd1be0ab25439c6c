"""A real PgBouncer in front of a test's PostgreSQL."""

import os
import pwd
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

PROGRAM = shutil.which("pgbouncer", path=f"{os.environ.get('PATH', os.defpath)}:/usr/sbin")


@contextmanager
def pgbouncer(postgres, database, mode="transaction", user=None, **settings):
    """Yields a URL. Its pool has one connection, unless `default_pool_size` says otherwise.

    The test is skipped where PgBouncer is not installed.
    """
    if PROGRAM is None:
        pytest.skip("install PgBouncer")
    server = conninfo_to_dict(postgres.url(database))
    user = user or server["user"]
    with tempfile.TemporaryDirectory(dir=postgres.folder.parent) as folder:
        settings = {
            "unix_socket_dir": folder,
            "listen_port": 6432,  # only the socket's name, since there is no `listen_addr`
            "auth_type": "any",
            "pool_mode": mode,
            "default_pool_size": 1,
        } | settings
        lines = [
            "[databases]",
            f"{database} = host={server['host']} port={server['port']} user={user}",
            "[pgbouncer]",
            *(f"{name} = {value}" for name, value in settings.items()),
        ]
        ini, log = Path(folder, "pgbouncer.ini"), Path(folder, "log")
        ini.write_text("\n".join([*lines, ""]))
        account = {}
        if os.geteuid() == 0:  # it refuses to run as root
            nobody = pwd.getpwnam("nobody")
            account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (folder, ini):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        with log.open("w") as output:
            process = subprocess.Popen([PROGRAM, ini], stdout=output, stderr=output, **account)
        try:
            url = f"postgresql://{user}@{quote(folder, safe='')}:6432/{database}"
            deadline = time.monotonic() + 60
            while psycopg.pq.PGconn.ping(url.encode()) != psycopg.pq.Ping.OK:
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.02)
            yield url
        finally:
            process.kill()
            process.wait()
