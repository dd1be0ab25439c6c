"""Refuses a configuration whose source would give wrong answers: in `check`, a start or a reload.

What is found here may depend on private rows, so it is for the curator alone.
"""

from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.sources.keys import repeats, steps_read
from dprovdb.sources.source import Source
from dprovdb.views.schema import Schema, SourceTypes, visible_columns


def refuse_unreadable_tables(config: Config, source: Source, types: SourceTypes) -> None:
    """One row is enough to run the functions that a view calls."""
    tables = {key: [c.name for c in visible_columns(config, types, key)] for key in types.tables}
    if faults := source.faults(tables, rows=1):
        raise config.error(
            config.problem(("tables", key), f"cannot be read in full: {fault}")
            for key, fault in faults.items()
        )


def refuse_repeated_keys(config: Config, source: Source, schema: Schema) -> None:
    """Not those that only join public tables, which the mirror does as PostgreSQL would."""
    protected = (table for table in schema.tables.values() if not table.public)
    joined = {step for table in protected for step in steps_read(table, table.columns.values())}
    targets = {(step.schema, step.table, step.keys): step for step in joined}
    repeated = {
        target
        for target, step in targets.items()
        if not source.proves_unique(step) and repeats(step, source.dialect(), source.rows)
    }
    problems = []
    for key in config.tables:
        for column, (_, table, keys) in config.references(key).items():
            if (*split_name(table), keys) in repeated:
                name = f"{table}({', '.join(keys)})" if keys[1:] else f"{table}.{keys[0]}"
                message = (
                    f"{name} repeats a value, so a join on it would count rows more than"
                    " once. Make it unique, or reference a view in which it is"
                )
                if (table, *keys) == config.person:
                    message += f". If a person may have several rows, give {table} a max_rows"
                problems.append(config.problem(("tables", key, "references", column), message))
    if problems:
        raise config.error(problems)
