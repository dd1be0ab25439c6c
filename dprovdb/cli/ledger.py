"""The commands that read or change the ledger. All but `migrate` work while the server runs."""

import json
import sys
from pathlib import Path

import click

from dprovdb import config
from dprovdb.cli.options import config_argument
from dprovdb.curator import counted


@click.command()
@config_argument
@click.option("--json", "as_json", is_flag=True, help="Print everything as one JSON object.")
def status(path: Path, as_json: bool) -> None:
    """Show the provenance table with its limits."""
    settings = _load(path)
    from dprovdb.cli.status import print_status
    from dprovdb.curator.status import status

    found = status(settings)
    if as_json:
        click.echo(json.dumps(found))
    else:
        print_status(found)


@click.command()
@config_argument
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    help="Where to write it. Only its owner may read it.",
)
def report(path: Path, output: Path) -> None:
    """Write the spending as one self-contained HTML page."""
    settings = _load(path)
    from dprovdb.curator.report import write_report

    write_report(settings, path, output)
    click.echo(f"Wrote {output}.", err=True)


@click.command()
@config_argument
def audit(path: Path) -> None:
    """Recompute all spending, and fail on a mismatch."""
    settings = config.load(path)
    from dprovdb.curator.actions import audit_ledger

    result = audit_ledger(settings)
    if not result.findings:
        click.echo(f"The ledger agrees with its log of {counted(result.releases, 'release')}.")
        return
    for finding in result.findings:
        click.echo(f"mismatch: {finding}", err=True)
    click.echo(
        "Stop serving from this state: it may understate what analysts have learned.", err=True
    )
    sys.exit(1)


@click.command()
@config_argument
@click.argument("table", required=False)
def refresh(path: Path, table: str | None) -> None:
    """Let later queries see new data, at a new cost.

    Retires the snapshots that read TABLE, through a join too, or all of them.
    """
    settings = _load(path)
    from dprovdb.curator import actions

    retired, slow = actions.refresh(settings, table)
    click.echo(f"Retired {counted(retired, 'snapshot')}. What was spent stays spent.")
    for proxy in slow:
        click.echo(f"Until it catches up, {proxy} may answer from the old data.", err=True)


@click.command()
@config_argument
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def backup(path: Path, folder: Path) -> None:
    """Copy the state into a new FOLDER. The copy is as sensitive as the database."""
    settings = config.load(path)
    from dprovdb.curator import actions

    actions.backup(settings, folder)
    click.echo(f"Copied the ledger to {folder}.")


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("url")
def migrate(folder: Path, url: str) -> None:
    """Move a state FOLDER into PostgreSQL, and retire it.

    Stop its server first. Afterwards set `state` to the URL, for every proxy.
    """
    from dprovdb.curator import actions

    releases, where = actions.migrate(folder, url)
    click.echo(f"Moved the ledger, with {counted(releases, 'release')}, into {where}.")
    click.echo(f"Set `state` to that URL. {folder} is retired, and will not serve again.")


def _load(path: Path) -> config.Config:
    settings = config.load(path)
    from dprovdb.state.location import has_ledger, named

    if not has_ledger(settings.state):
        where = named(settings.state)
        click.echo(f"There is no ledger in {where} yet, so nothing is spent.", err=True)
    return settings
