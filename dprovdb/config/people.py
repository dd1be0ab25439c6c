"""The rules for people and references: each protected table has exactly one path to the person."""

from collections.abc import Iterator

from dprovdb.config import names
from dprovdb.config.models import Config
from dprovdb.config.origin import Mistake


def check_people(config: Config) -> Iterator[Mistake]:
    if mistakes := list(_targets(config)):
        yield from mistakes
        return
    for name, view in config.views.items():
        if view.table in config.tables and config.tables[view.table].public:
            yield ("views", name, "table"), "is public, so it is read exactly and needs no view"
    for key in config.tables:
        yield from _table(config, key)


def _targets(config: Config) -> Iterator[Mistake]:
    written = {
        ("tables", key, "references", column): target
        for key, table in config.tables.items()
        for column, target in table.references.items()
    }
    unit = [(("privacy", "unit"), config.privacy.unit)] if config.privacy.unit else []
    for path, target in [*unit, *written.items()]:
        table, _, column = target.rpartition(".")
        if not table or not column:
            yield path, "expected `table.column`"
        elif (key := config.table_key(table)) is None:
            nearest = names.nearest(table, config.tables)
            yield path, f"`{table}` is not declared under tables; did you mean `{nearest}`?"
        elif path[0] == "privacy" and config.tables[key].public:
            yield path, f"the table `{key}` holds the person, so it cannot be public"


def _table(config: Config, key: str) -> Iterator[Mistake]:
    table, path = config.tables[key], ("tables", key)
    protected = _protected_references(config, key)
    if table.columns is None and not table.public:
        yield (*path, "columns"), "is required"
    if config.person is not None and not table.public:
        if fault := _path_fault(config, key, config.person[0]):
            yield path, f"`{key}` {fault}"
        return
    if table.max_rows is not None:
        needs = "a protected table" if table.public else "privacy.unit"
        yield (*path, "max_rows"), f"caps each person's rows, so it needs {needs}"
    for column, target in protected.items() if table.public else ():
        message = f"`{target}` is protected, so a public table cannot reference it"
        yield (*path, "references", column), message


def _path_fault(config: Config, key: str, holder: str) -> str | None:
    # A reference that leads to no person is the other table's fault, and is reported there.
    targets = _protected_references(config, key).items()
    protected = [column for column, target in targets if _reaches(config, target, holder)]
    through = " and ".join(f"`{column}`" for column in protected)
    if key == holder and protected:
        return f"holds the person, and has a second path to one through {through}; remove it"
    if len(protected) > 1:
        return f"has more than one path to the person, through {through}; keep one"
    if not _reaches(config, key, holder):
        return f"has no path to the person, {config.privacy.unit}; add `references` or `public`"
    return None


def _protected_references(config: Config, key: str) -> dict[str, str]:
    targets = config.references(key).items()
    return {column: table for column, (table, _) in targets if not config.tables[table].public}


def _reaches(config: Config, key: str, goal: str) -> bool:
    seen, pending = set(), [key]
    while pending:
        if (key := pending.pop()) not in seen:
            seen.add(key)
            pending += _protected_references(config, key).values()
    return goal in seen
