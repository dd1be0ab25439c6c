"""The rules for people and references, and which chain of them says whose a row is."""

from collections.abc import Iterator

from dprovdb.config import names
from dprovdb.config.models import Config, ForeignKey
from dprovdb.config.origin import Key, Mistake

_FORMS = (
    "expected `column: table.column`, or `(a, b): table(x, y)` on a line of its own,"
    " since within braces a comma ends the entry"
)


def chains(config: Config) -> dict[str, tuple[ForeignKey, ...]]:
    """For each table that has a chain to the person: the shortest, and then the first listed."""
    found: dict[str, tuple[ForeignKey, ...]] = {config.person[0]: ()} if config.person else {}
    pending = {
        key: config.references(key).values()
        for key, table in config.tables.items()
        if not table.public
    }
    while True:
        further: dict[str, tuple[ForeignKey, ...]] = {}
        for key, references in pending.items():
            first = next((each for each in references if each.table in found), None)
            if first and key not in found:
                further[key] = (first, *found[first.table])
        if not further:
            return found
        found |= further


def check_people(config: Config) -> Iterator[Mistake]:
    if mistakes := [*_unit(config), *_references(config)]:
        yield from mistakes
        return
    chained = set(chains(config))
    reached = _reached(config, chained)
    for key in config.tables:
        yield from _table(config, key, key in chained, key in reached)
    for name, view in config.views.items():
        if view.table in config.tables and (fault := _view_fault(config, view.table, chained)):
            yield ("views", name, "table"), fault


def _unit(config: Config) -> Iterator[Mistake]:
    if config.person is None:
        return
    path, (table, column) = ("privacy", "unit"), config.person
    if not table or not column:
        yield path, "expected `table.column`"
    elif table not in config.tables:
        yield path, _undeclared(config, table)
    elif config.tables[table].public:
        yield path, f"the table `{table}` holds the person, so it cannot be public"


def _references(config: Config) -> Iterator[Mistake]:
    for key in config.tables:
        seen: dict[tuple[str, ...], str] = {}
        for name, reference in config.references(key).items():
            first = seen.setdefault(reference.columns, name)
            if fault := _reference_fault(config, reference):
                yield ("tables", key, "references", name), fault
            elif first != name:
                yield ("tables", key, "references", name), f"has the columns of `{first}`; keep one"


def _reference_fault(config: Config, reference: ForeignKey) -> str | None:
    columns, table, keys = reference
    is_cut = any(name.count("(") != name.count(")") for name in (*columns, *keys))
    if not all((table, *columns, *keys)) or (is_cut and table not in config.tables):
        return _FORMS
    if table not in config.tables:
        return _undeclared(config, table)
    if len(columns) != len(keys):
        return (
            f"has {len(columns)} on the left and {len(keys)} on the right; give each column its"
            " key, as in `(a, b): table(x, y)`"
        )
    if len(set(columns)) < len(columns) or len(set(keys)) < len(keys):
        return "names a column twice"
    return None


def _undeclared(config: Config, table: str) -> str:
    nearest = names.nearest(table, config.tables)
    return f"`{table}` is not declared under tables; did you mean `{nearest}`?"


def _table(config: Config, key: str, has_chain: bool, is_reached: bool) -> Iterator[Mistake]:
    table = config.tables[key]
    path: Key = ("tables", key)
    if table.columns is None and not table.public:
        yield (*path, "columns"), "is required"
    if config.person and not table.public and not is_reached:
        fault = f"has no path to the person, {config.privacy.unit}; add `references` or `public`"
        yield path, f"`{key}` {fault}"
    elif table.max_rows is not None and not has_chain:
        needs = "a chain of references to the person" if config.person else "privacy.unit"
        needs = "a protected table" if table.public else needs
        yield (*path, "max_rows"), f"caps each person's rows, so it needs {needs}"
    has_one_row_each = config.person and config.person[0] == key and (table.max_rows or 1) == 1
    for name, (_, target, _) in config.references(key).items():
        if table.public and not config.tables[target].public:
            message = f"`{target}` is protected, so a public table cannot reference it"
            yield (*path, "references", name), message
        elif target == key and has_one_row_each:
            message = (
                f"`{key}` holds the person, and has a second path to one through `{name}`;"
                " a column that points at someone else is no reference, so remove it"
            )
            yield path, message


def _view_fault(config: Config, key: str, chained: set[str]) -> str | None:
    if config.tables[key].public:
        return "is public, so it is read exactly and needs no view"
    if config.person is None or config.person[0] == key:
        return None
    if key not in chained:
        return "has no chain to the person, so it is read only in joins; remove this view"
    if config.tables[key].max_rows is None:
        return f"a declared view needs a cap; give tables.{key} a max_rows, or remove this view"
    return None


def _reached(config: Config, start: set[str]) -> set[str]:
    seen, pending = set(), list(start)
    while pending:
        if (key := pending.pop()) not in seen and not config.tables[key].public:
            seen.add(key)
            pending += (reference.table for reference in config.references(key).values())
    return seen
