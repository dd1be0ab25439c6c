"""What the caps and the bounds cut, in words."""

from collections.abc import Iterator

from dprovdb.config import Config
from dprovdb.curator import counted
from dprovdb.errors import Error, Unavailable
from dprovdb.sources.cuts import Cuts, count_cuts
from dprovdb.sources.source import Source, source_of
from dprovdb.views.relation import Table
from dprovdb.views.schema import Schema

_EFFECTS = {"min": "raises", "max": "lowers", "values": "turns to NULL"}


def cuts_by_table(config: Config, schema: Schema) -> dict[str, list[str]]:
    """Reads every protected row."""
    source = source_of(config)
    return {
        key: list(_in_words(table, _cuts(source, key, table))) or ["nothing is cut"]
        for key, table in schema.tables.items()
        if not table.public
    }


def _cuts(source: Source, key: str, table: Table) -> Cuts:
    try:
        return count_cuts(source, table)
    except Error as error:
        if error.sqlstate == "55000":
            message = f"`{key}` cannot be read in full, so its scans would fail"
            hint = "The error logged above has the cause and the cure."
            raise Error(message, sqlstate="55000", hint=hint) from None
        if error.sqlstate != Unavailable.sqlstate:  # it already names its cause
            raise
        raise Unavailable(
            f"the source could not read the rows of `{key}`",
            hint="The source's own log has the cause. In a view, no expression may fail on a row.",
        ) from None


def _in_words(table: Table, cuts: Cuts) -> Iterator[str]:
    def share(rows: int) -> str:
        return f"{counted(rows, 'row')} ({rows / max(cuts.rows, 1):.1%})"

    if cuts.without_person:
        yield f"having no person leaves out {share(cuts.without_person)}"
    if table.chainless:
        yield "it has no chain to the person, so it is read only through the rows that point at it"
        yield "if its rows are no secret, mark it as public"
    for name, rows in cuts.disagreeing:
        yield f"the chain through {name} leads to another person in {share(rows)}" + (
            ", which its join leaves unmatched" if rows else ""
        )
    if table.people and table.max_rows:
        whose = f", from {cuts.people_capped:,} of the people" if cuts.people_capped else ""
        yield f"max_rows: {table.max_rows} cuts {share(cuts.beyond_cap)}{whose}"
    for (name, bound), rows in cuts.by_column.items():
        if rows:
            yield f"{name}: {bound} {_EFFECTS[bound]} {share(rows)}"
