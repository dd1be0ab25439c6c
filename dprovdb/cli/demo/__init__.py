"""`dprovdb demo`: an embedded source with the Adult table, the proxy, and a tour."""

import secrets
import shlex
import shutil
import tempfile
from pathlib import Path

from rich.console import Console

from dprovdb import config, server, startup
from dprovdb.cli.demo import adult
from dprovdb.cli.demo.tour import tour
from dprovdb.mirror.embedded import EmbeddedPostgres, installed_binaries

_USERS = ("alice", "bob", "curator")


def run(port: int, data: Path | None, once: bool) -> None:
    console = Console(highlight=False, markup=False, soft_wrap=True)
    rows = adult.read(data) if data else None
    passwords = {user: secrets.token_hex(6) for user in _USERS}
    console.print("Starting an embedded PostgreSQL and the proxy...", style="dim")
    with (
        EmbeddedPostgres() as source,
        tempfile.TemporaryDirectory(prefix="dprovdb-demo-") as folder,
    ):
        path = Path(folder, "adult.yaml")
        path.write_text(adult.configuration(source.url(), port, passwords))
        settings = config.load(path)
        if rows is None:
            rows = adult.generate(settings.tables["adult"])
            console.print(
                f"The {len(rows):,} rows are generated. For real ones, pass --data adult.data."
            )
        else:
            console.print(f"Loaded {len(rows):,} rows from {data}.")
        with source.connect() as connection:
            adult.load(connection, rows)

        def on_ready(port: int) -> bool:
            urls = {u: f"postgresql://{u}:{passwords[u]}@127.0.0.1:{port}/demo" for u in _USERS}
            tour(console, urls)
            if not once:
                psql = (
                    "psql"
                    if shutil.which("psql")
                    else shlex.quote(str(installed_binaries() / "psql"))
                )
                console.print(
                    "\nYour turn. Paste one of these into another terminal:\n", style="bold"
                )
                for url in urls.values():
                    console.print(f"  {psql} {url}")
                console.print(
                    f"\nlistening on 127.0.0.1:{port}; Ctrl-C stops it and removes the data."
                )
            return not once

        with startup.open_service(settings) as service:
            server.serve(service, on_ready)
