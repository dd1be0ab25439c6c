"""`dprovdb demo` and `dprovdb tpch`: an embedded source with example data, and the proxy."""

import secrets
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from rich.console import Console

from dprovdb import config
from dprovdb.cli.demo import adult, tour, tpch
from dprovdb.mirror.embedded import EmbeddedPostgres, installed_binaries
from dprovdb.server import loop, startup

_USERS = ("alice", "bob", "curator")


def run_adult(port: int, data: Path | None, once: bool) -> None:
    rows = adult.read(data) if data else None
    console = _console()
    with EmbeddedPostgres() as source, _example("adult", source, port) as settings:
        if rows is None:
            rows = adult.generate()
            console.print(
                f"The {len(rows):,} rows are generated. For real ones, pass --data adult.data."
            )
        else:
            console.print(f"Loaded {len(rows):,} rows from {data}.")
        with source.connect() as connection:
            adult.load(connection, rows)
        _serve(console, settings, lambda urls: tour.tour(console, tour.ADULT, urls), once)


def run_shop(port: int, once: bool) -> None:
    console = _console()
    with EmbeddedPostgres() as source, _example("shop", source, port) as settings:
        with source.connect() as connection:
            connection.execute(files(__package__).joinpath("shop.sql").read_bytes())
            connection.execute("ANALYZE")
        console.print("The shop's 20,000 customers are generated, and each is protected.")
        _serve(console, settings, lambda urls: tour.tour(console, tour.SHOP, urls), once)


def run_tpch(port: int, scale: float) -> None:
    tpch.generator()
    console = _console()
    with (
        EmbeddedPostgres(tpch.SERVER_SETTINGS) as source,
        _example("tpch", source, port) as settings,
    ):
        with source.connect() as connection:
            tpch.load(connection, scale, console)
        _serve(console, settings, lambda _: console.print(tpch.SUGGESTION), once=False)


def example_text(name: str, source: str, port: int, passwords: Mapping[str, str]) -> str:
    """An example configuration, with its variables filled in."""
    text = files(__package__).joinpath(f"{name}.yaml").read_text()
    for user, password in passwords.items():
        text = text.replace(f"${{{user.upper()}_PASSWORD}}", f'"{password}"')
    if "\nlisten:" not in text:
        text += "listen: {port: 6543}\n"
    return text.replace("${DPROVDB_SOURCE}", source).replace("port: 6543", f"port: {port}")


def _console() -> Console:
    console = Console(highlight=False, markup=False, soft_wrap=True)
    console.print("Starting an embedded PostgreSQL and the proxy...", style="dim")
    return console


@contextmanager
def _example(name: str, source: EmbeddedPostgres, port: int) -> Iterator[config.Config]:
    passwords = {user: secrets.token_hex(6) for user in _USERS}
    with tempfile.TemporaryDirectory(prefix="dprovdb-demo-") as folder:
        path = Path(folder, f"{name}.yaml")
        path.write_text(example_text(name, source.url(), port, passwords))
        yield config.load(path)


def _serve(
    console: Console, settings: config.Config, show: Callable[[dict[str, str]], None], once: bool
) -> None:
    def on_ready(port: int) -> bool:
        urls = {
            name: f"postgresql://{name}:{password}@127.0.0.1:{port}/demo"
            for name, password in settings.passwords.items()
        }
        show(urls)
        if not once:
            psql = (
                "psql" if shutil.which("psql") else shlex.quote(str(installed_binaries() / "psql"))
            )
            console.print("\nYour turn. Paste a line into another terminal:\n", style="bold")
            for url in urls.values():
                console.print(f"  {psql} {url}")
            console.print(f"\nlistening on 127.0.0.1:{port}; Ctrl-C stops it and removes the data.")
        return not once

    with startup.open_service(settings) as service:
        loop.serve(service, on_ready=on_ready)
