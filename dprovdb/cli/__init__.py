"""The `dprovdb` command."""

import gc
import io
import logging
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from dprovdb import config
from dprovdb.cli import ledger, setup
from dprovdb.cli.options import config_argument
from dprovdb.curator import Misuse
from dprovdb.errors import ConfigError, Error


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dprovdb")
def commands() -> None:
    """A differentially private SQL proxy for PostgreSQL."""


@commands.command()
@config_argument
def serve(path: Path) -> None:
    """Serve a configuration. SIGHUP reloads it, and SIGTERM stops."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    settings = config.load(path)
    from dprovdb.server import loop, startup  # slow, which --help and a bad file should not be

    with startup.open_service(settings) as service:
        loop.serve(service, path)


@commands.command()
@click.option(
    "--example",
    type=click.Choice(["adult", "shop"]),
    default="adult",
    show_default=True,
    help="One table with declared domains, or a shop's tables with none.",
)
@click.option("--port", type=click.IntRange(0, 65535), help="Listen here.  [default: 6543]")
@click.option(
    "--data",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The UCI Adult file, adult.data. Without it, the rows are generated.",
)
@click.option("--once", is_flag=True, help="Stop after the tour.")
def demo(example: str, port: int | None, data: Path | None, once: bool) -> None:
    """Start an example database and the proxy, with a short tour."""
    from dprovdb.cli.demo import run_adult, run_shop

    logging.getLogger("dprovdb").setLevel(logging.WARNING)
    port = (0 if once else 6543) if port is None else port
    if example == "adult":
        run_adult(port, data, once)
    elif data:
        raise click.UsageError("--data is for the example adult; the shop's rows are generated")
    else:
        run_shop(port, once)


@commands.command()
@click.option(
    "--scale",
    type=click.FloatRange(0.001, 1000),
    default=1,
    show_default=True,
    help="1 is about a gigabyte.",
)
@click.option("--port", type=click.IntRange(0, 65535), default=6543, show_default=True)
def tpch(scale: float, port: int) -> None:
    """Generate TPC-H in an embedded PostgreSQL, and serve it with the customer as the person."""
    from dprovdb.cli.demo import run_tpch

    logging.getLogger("dprovdb").setLevel(logging.WARNING)
    run_tpch(port, scale)


for command in (setup.init, setup.check, setup.password):
    commands.add_command(command)
for command in (ledger.status, ledger.report, ledger.audit):
    commands.add_command(command)
for command in (ledger.refresh, ledger.backup, ledger.migrate):
    commands.add_command(command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    serving = sys.argv[1:2] in (["serve"], ["demo"], ["tpch"])
    logging.basicConfig(format="%(asctime)s %(levelname)s " * serving + "%(message)s")
    logging.getLogger("dprovdb").setLevel(logging.INFO)
    # Until the server's own handlers are in place, these unwind the start-up in good order.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0 if serving else 1))
    gc.disable()  # until serving begins; it would take a fifth of the time on a long ledger
    run(sys.argv[1:])


def run(arguments: Sequence[str]) -> None:
    """Runs a command, and exits with its code."""
    try:
        commands(arguments, prog_name="dprovdb")
    except ConfigError as error:
        click.echo(error.message, err=True)
        sys.exit(2)
    except Error as error:
        # The log is this terminal, so a hint that sends analysts to the curator is of no use.
        hint = None if "ask the curator" in (error.hint or "") else error.hint
        click.echo("\n".join(filter(None, [f"error: {error}", error.detail, hint])), err=True)
        sys.exit(2 if isinstance(error, Misuse) else 1)
    except OSError as error:  # such as output to a full disk; click deals with a closed pipe
        click.echo(f"error: {error}", err=True)
        sys.stdout = None  # or Python would fail again on flushing it
        sys.exit(1)
