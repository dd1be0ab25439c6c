"""`dprovdb init --unit`: the tables of a draft that declares no bound, cap or list of values."""

from collections.abc import Iterator, Sequence

from dprovdb.curator import Misuse, counted, naming
from dprovdb.curator.draft import quoting, tables
from dprovdb.curator.draft.chains import References, shortest_chains
from dprovdb.curator.draft.survey import Survey
from dprovdb.curator.draft.tables import spelled
from dprovdb.sources.catalog import Catalog
from dprovdb.sources.drafting import ForeignKey, Key, Relation
from dprovdb.views.schema import ColumnType, key_fault

_ROWS_OF_A_PERSON = 100


class UnitDraft:
    def __init__(
        self, catalog: Catalog, names: Sequence[str], unit: str, patterns: Sequence[str]
    ) -> None:
        readable = catalog.relations()
        table, _, column = unit.rpartition(".")
        if not table or not column or tables.matching(readable, unit):
            hint = "Name the column that identifies a person, such as shop.customers.id."
            raise Misuse(f"--unit takes TABLE.COLUMN, and `{unit}` is not that", hint=hint)
        holder = tables.named(readable, table)
        named = [tables.named(readable, name) for name in patterns if "*" not in name]
        others = tables.chosen(readable, names) if names else [r for r in readable if r.is_table]
        self._survey = survey = Survey(catalog, list(dict.fromkeys([holder, *others, *named])))
        self._holder, self._unit = _person(survey, holder, column, named)

        self._foreign = {
            table: survey.foreign_keys(table)
            if survey.declares_keys
            else survey.guessed_keys(table, self._holder, self._unit)
            for table in survey.columns
        }
        matched = {table for each in patterns for table in _matching(survey, each)}
        # A pattern may catch more than was meant, as `product*` does `product_reviews`.
        self._spared = matched & shortest_chains(self._holder, self._foreign, named).keys()
        self._public = [table for table in survey.columns if table in matched - self._spared]
        self._references = References(self._holder, self._foreign, self._public)

    @property
    def unit(self) -> str:
        return f"{spelled(self._holder)}.{self._unit}"

    def lines(self) -> Iterator[str]:
        for table in self._references.kept:
            yield f"  {quoting.key(spelled(table))}:"
            yield from (f"    # {quoting.printable(note)}" for note in self._notes(table))
            yield from (f"    {line}" for line in self._table(table))
            yield ""
        for table, reason in self._left_out().items():
            yield f"  # {quoting.key(spelled(table))} is left out: {quoting.printable(reason)}"

    def summary(self) -> Iterator[str]:
        """What the curator should know even without reading the draft."""
        kept, public = self._references.kept, self._public
        yield (
            f"Drafted {counted(len(kept) - len(public), 'protected table')} and"
            f" {counted(len(public), 'public table')}, and left out {len(self._left_out())}."
            f" The person is {self.unit}."
        )
        if not self._survey.declares_keys and any(kept.values()):
            yield "The source declares no foreign key, so review the references, which are guesses."
        if spared := sorted(map(spelled, self._spared)):
            yield f"These hold people's rows, so no pattern makes them public: {', '.join(spared)}."
        for table in public:
            if self._first_to_people(self._foreign[table]):
                yield f"{spelled(table)} points at people's rows, and yet is public."
        if reached := [spelled(t) for t in kept if t not in (*public, *self._references.chains)]:
            yield (
                f"These are read only through the rows that point at them: {', '.join(reached)}."
                " Add --public for any that is no secret."
            )
        if others := [name for name in reached if naming.is_people(name)]:
            yield f"The people in {', '.join(others)} are not protected, so review those columns."

    def _left_out(self) -> dict[Relation, str]:
        reasons = dict(self._survey.unusable)
        for table in (each for each in self._survey.columns if each not in self._references.kept):
            reasons[table] = "nothing connects it to the person"
            guessed = self._survey.guessed_keys(table, self._holder, self._unit)
            if key := self._first_to_people(self._survey.unusable_keys(table)):
                reasons[table] = (
                    f"its key {Key((), key.columns).label} cannot be joined to"
                    f" {spelled(key.target)}; check the names, types, collations and grants of both"
                )
            elif key := self._first_to_people(guessed):
                reasons[table] += f"; perhaps `references: {{{_reference(key)}}}` would"
        return reasons

    def _first_to_people(self, keys: Sequence[ForeignKey]) -> ForeignKey | None:
        return next((key for key in keys if key.target in self._references.chains), None)

    def _notes(self, table: Relation) -> Iterator[str]:
        if table in self._spared and table != self._holder:
            yield "It holds people's rows, so it is public only if --public names it in full."
        if table not in self._public and table not in self._references.chains:
            yield "It is read only through the rows that point at it. One of its rows that many"
            yield "people point at is not kept secret."

    def _table(self, table: Relation) -> Iterator[str]:
        if table in self._public:
            yield "public: true"
        if table == self._holder and not self._survey.is_unique(table, self._unit):
            yield f"max_rows: {_ROWS_OF_A_PERSON}  # the unit may repeat; write 1 if it never does"
        yield from self._reference_lines(table)

        reasons = {
            name: self._why_left_out(table, column)
            for name, column in self._survey.columns[table].items()
            if table in self._public or name not in self._key_columns(table)
        }
        if table in self._public and not any(reasons.values()):
            return
        yield "columns: []" if all(reasons.values()) else "columns:"
        for name, reason in reasons.items():
            item = f"- {quoting.value(name)}"
            yield f"  # {item}  # {quoting.printable(reason)}" if reason else f"  {item}"

    def _reference_lines(self, table: Relation) -> Iterator[str]:
        kept, chains = self._references.kept[table], self._references.chains
        if kept:
            yield "references:" + "  # guessed from the names" * (not self._survey.declares_keys)
        for key in kept:
            is_second = key.target in chains and key != kept[0]
            note = "  # taken to be the same person; `check` counts the rows where it is not"
            yield f"  {_reference(key)}{note * is_second}"
        for key, reason in self._references.left_out[table].items():
            label = Key((), key.columns).label
            yield quoting.printable(f"# {label} is no reference: {reason}")

    def _key_columns(self, table: Relation) -> set[str]:
        """These exist for analysts without being listed."""
        kept = self._references.kept
        ours = {name for key in kept[table] for name in key.columns}
        pointing = (key for keys in kept.values() for key in keys if key.target == table)
        theirs = {key.keys[0] for key in pointing if len(key.keys) == 1}
        return ours | theirs | ({self._unit} if table == self._holder else set())

    def _why_left_out(self, table: Relation, column: ColumnType) -> str | None:
        if column.name in self._key_columns(table):
            return None
        is_public = table in self._public
        for key in self._references.left_out[table]:
            if column.name in key.columns and key.target not in self._public:
                return f"it is a key of {spelled(key.target)}"
        # The mirror can hold a public column of any built-in type.
        if key_fault([column]) and (not is_public or column.type.startswith('"')):
            return f"its type, {column.declared}, is not supported"
        if not column.deterministic:
            return "its collation is non-deterministic"
        if "://" in column.name:
            return "a name with :// cannot be configured"
        if column.labels or column.type == "bool":
            return None
        of_people = table in self._references.chains and not naming.is_thing(table.name)
        kind = naming.private_kind(column.name, of_people or naming.is_people(table.name))
        return kind and f"it looks like {kind}"


def _person(
    survey: Survey, table: Relation, column: str, public: Sequence[Relation]
) -> tuple[Relation, str]:
    """A unit that is a foreign key stands for the key that it points at."""
    if table in survey.unusable:
        raise Misuse(f"`{spelled(table)}` cannot hold the person, since {survey.unusable[table]}")
    if column not in survey.columns[table]:
        message = f"`{spelled(table)}` has no column `{column}` that the source's user can read"
        raise Misuse(message, hint=tables.nearest_hint(column, survey.columns[table]))
    if fault := key_fault([survey.columns[table][column]]):
        hint = "Name another column, or cast this one to text in a view."
        raise Misuse(f"`{column}` cannot identify the person: {fault}", hint=hint)
    if table in public:
        raise Misuse(f"`{spelled(table)}` holds the person, so it cannot be public")
    if not survey.is_unique(table, column):
        for key in survey.foreign_keys(table):
            if key.columns == (column,) and key.target not in (table, *public):
                return key.target, key.keys[0]
    return table, column


def _matching(survey: Survey, pattern: str) -> list[Relation]:
    known = [*survey.columns, *survey.unusable]
    if found := tables.matching(known, pattern):
        return found
    hint = tables.nearest_hint(pattern, map(spelled, known))
    raise Misuse(f"--public `{pattern}` matches no table of the draft", hint=hint)


def _reference(key: ForeignKey) -> str:
    table = spelled(key.target)
    if len(key.columns) == 1:
        return f"{quoting.key(key.columns[0])}: {quoting.value(f'{table}.{key.keys[0]}')}"
    ours, theirs = f"({', '.join(key.columns)})", f"{table}({', '.join(key.keys)})"
    if all(quoting.key(name) == name for name in (table, *key.columns, *key.keys)):
        return f"{ours}: {theirs}"
    return f"{quoting.key(ours)}: {quoting.value(theirs)}"
