"""The commands that read or change the ledger. Each works while the server runs."""

import json
import sys
from pathlib import Path

import click

from dprovdb import config
from dprovdb.cli.options import config_argument


@click.command()
@config_argument
@click.option("--json", "as_json", is_flag=True, help="Print everything as one JSON object.")
def status(path: Path, as_json: bool) -> None:
    """Show the provenance table with its limits."""
    settings = _load(path)
    from dprovdb.cli.status import print_status
    from dprovdb.curator.reading import open_books
    from dprovdb.curator.status import status

    with open_books(settings) as (terms, books):
        found = status(settings, terms, books)
    if as_json:
        click.echo(json.dumps(found))
    else:
        print_status(found)


@click.command()
@config_argument
def audit(path: Path) -> None:
    """Recompute all spending from the log of releases, and fail on a mismatch."""
    settings = _load(path)
    from dprovdb.curator.actions import audit_ledger

    result = audit_ledger(settings)
    if not result.findings:
        click.echo(f"The ledger agrees with its log of {result.releases:,} releases.")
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
    """Retire the snapshots, so that later queries see new data at a new cost."""
    settings = _load(path)
    from dprovdb.curator import actions

    if table is not None and actions.table_key(settings, table) is None:
        message = f"{table!r} is not configured; the tables are {', '.join(settings.tables)}"
        raise click.BadParameter(message, param_hint="TABLE")
    retired = actions.refresh(settings, table)
    click.echo(f"Retired {retired:,} snapshot{'s' * (retired != 1)}. What was spent stays spent.")


@click.command()
@config_argument
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def backup(path: Path, folder: Path) -> None:
    """Copy the state into a new FOLDER. The copy is as sensitive as the database."""
    settings = config.load(path)
    from dprovdb.curator import actions

    actions.backup(settings, folder)
    click.echo(f"Copied the ledger to {folder}.")


def _load(path: Path) -> config.Config:
    settings = config.load(path)
    from dprovdb.curator.reading import has_ledger

    if not has_ledger(settings):
        click.echo(f"There is no ledger in {settings.state} yet, so nothing is spent.", err=True)
    return settings
