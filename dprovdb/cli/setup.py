"""The commands that lead to a configuration."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dprovdb.cli.options import config_argument
from dprovdb.curator import FILL_IN, Misuse, counted

if TYPE_CHECKING:
    from dprovdb.curator.check import Allowance, Verdict


@click.command()
@click.argument("url", metavar="SOURCE_URL")
@click.option(
    "--unit",
    metavar="TABLE.COLUMN",
    help="The column that identifies a person. With it, the draft serves with no edit.",
)
@click.option(
    "--public",
    metavar="TABLE",
    multiple=True,
    help="With --unit, a table that analysts may read exactly; may be repeated, and may hold *.",
)
@click.option(
    "--table",
    "tables",
    metavar="NAME",
    multiple=True,
    help="Draft this table or view; may be repeated.  [default: every readable table]",
)
@click.option(
    "--from-data", is_flag=True, help="Suggest bounds and common values from the private rows."
)
def init(
    url: str, unit: str | None, public: tuple[str, ...], tables: tuple[str, ...], from_data: bool
) -> None:
    """Print a draft configuration from the source's schema.

    SOURCE_URL is like postgresql://USER@HOST/DATABASE, or sc://HOST:PORT for Spark Connect.
    """
    from dprovdb.curator.draft import draft, draft_with_unit

    if unit is None:
        if public:
            raise click.UsageError("--public needs --unit, the column that identifies a person")
        text = draft(url, tables, from_data)
        advice = "review the lines marked FROM PRIVATE ROWS, " * from_data
        notes = [
            f"Next: {advice}replace any {FILL_IN}, and run `dprovdb check`.",
            "For a draft with nothing to fill in, name the person with --unit TABLE.COLUMN.",
        ]
    elif from_data:
        raise click.UsageError("--unit leaves nothing for --from-data to fill in; drop one of them")
    else:
        text, notes = draft_with_unit(url, tables, unit, public)
        notes.append(
            "Next: set DPROVDB_SOURCE to the source's URL and ALICE_PASSWORD to a password of your"
            " choice,\nsince the file reads both. Then run `dprovdb check` or `dprovdb serve`."
        )
    click.echo(text.encode(), nl=False)  # UTF-8 in any locale
    click.echo("\n".join(notes), err=True)


@click.command()
@config_argument
def check(path: Path) -> None:
    """Check a configuration, and show what each limit buys."""
    from dprovdb.curator.check import check

    verdict = check(path)
    tables = verdict.config.tables.values()
    click.echo(
        f"{path} can be served: {counted(len(tables), 'table')},"
        f" {counted(verdict.columns, 'column')},"
        f" {counted(len(verdict.config.analysts), 'analyst')}.\n"
        f"The mirror is {verdict.mirror}."
    )
    if verdict.outlooks:
        click.echo(
            "\nWhat the budget buys, with nothing spent yet. Asking a statement again is free.\n"
            "The numbers of people are exact, so keep them to yourself:\n"
        )
    for who, lines in verdict.outlooks.items():
        click.echo("\n    ".join([f"  {who}:", *lines]))
    if verdict.allowances:
        _show_allowances(verdict)
    if verdict.cuts:
        click.echo(
            "\nWhat the bounds and caps cut. These counts are exact, so keep them to yourself:\n"
        )
    for table, lines in verdict.cuts.items():
        click.echo("\n    ".join([f"  {table}:", *lines]))
    if verdict.warnings:
        click.echo(err=True)
    for warning in verdict.warnings:
        click.echo(f"{path}:{warning.line}: warning: {warning.key}: {warning.message}", err=True)
    if any(warning.key.endswith(".values") for warning in verdict.warnings):
        click.echo("What these say of the rows is exact, so keep it to yourself.", err=True)


def _show_allowances(verdict: "Verdict") -> None:
    click.echo(
        "\nA histogram is the counts of one GROUP BY, and its error is the standard error of each\n"
        "count. Asking one again is free. With nothing spent yet:\n"
    )
    grouped = len({analyst.group or "default" for analyst in verdict.config.analysts.values()}) > 1
    for allowance in verdict.allowances:
        who = allowance.analyst or ("Each group as a whole" if grouped else "All of them together")
        click.echo(f"  {who} may spend ε {allowance.epsilon:.4g}:\n    {_buys(allowance)}.")
    if verdict.config.person:
        click.echo("\nOn a table with max_rows, multiply each of those errors by it.")


def _buys(allowance: "Allowance") -> str:
    if allowance.least_error is None:
        return "no histogram at all"
    choices = [
        f"{counted(number, 'histogram')} at error {error:g}"
        for error, number in allowance.histograms.items()
    ]
    return f"{', or '.join(choices)}; the best for just one is {allowance.least_error:g}"


@click.command()
def password() -> None:
    """Read a password and print its SCRAM verifier.

    It is asked for twice on a terminal. Otherwise it is the first line of the input.
    """
    from dprovdb.wire.scram import Verifier

    if sys.stdin is not None and sys.stdin.isatty():
        text = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        line = sys.stdin.buffer.readline() if sys.stdin else b""
        try:
            text = line.decode("utf-8-sig").removesuffix("\n").removesuffix("\r")
        except UnicodeDecodeError:
            raise Misuse("the password is not UTF-8") from None
    if not text or "\0" in text:
        raise Misuse("a password must not be empty or hold a zero byte")
    click.echo(Verifier.from_password(text))
