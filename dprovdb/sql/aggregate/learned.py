"""One grouping set's counts and sums as the parts of one vector, whose bound is learned."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dprovdb.errors import Unsupported
from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.partials import Answers, Labels, Moments, Partial
from dprovdb.sql.aggregate.public_groups import public_groups
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.intervals import as_written, in_seconds
from dprovdb.sql.compile.total import Summand, Total
from dprovdb.views import key_text
from dprovdb.views.derived import padding
from dprovdb.views.expr import Expr, all_of, conjuncts, const, not_null, operator
from dprovdb.views.learned import Aggregation, LearnedView, Part
from dprovdb.views.linear import LinearQuery
from dprovdb.views.relation import Table
from dprovdb.views.values import INTEGERS, TEXTS

_TRUE = const("t", "bool")


class _OfPart(Partial):
    """Its groups are those of its reading, which has cells of its own."""

    def covariance(self, other: Partial, answers: Answers) -> Floats:
        if self.query is other.query:
            return super().covariance(other, answers)
        return np.zeros_like(self.values(answers))

    def centres(self, answers: Answers) -> tuple[float, ...]:
        assert isinstance(self.query, Part)
        view = answers[self.query].weights.view
        assert isinstance(view, LearnedView)
        return view.asked[self.query] or (0.0,)

    def _by_group(self, values: Floats | None) -> Floats:
        assert values is not None
        return values


class LearnedPartials:
    """It stands in for `Partials`, and is complete once `aggregation` has been read."""

    def __init__(
        self,
        compiler: Compiler,
        total: Total,
        table: Table,
        where: Sequence[Expr],
        keys: Sequence[Expr],
    ) -> None:
        self._written = keys
        keys = _as_keys(keys, "grouping by")
        self.total, self.table = total, table
        self._filters = self.conditions(where)
        self._keys = tuple(map(total.value, keys))
        self._lengths = list(map(padding, keys))
        self._public = public_groups(compiler, table, where, keys) if keys else ()
        self._known: dict[str, Part] = {}  # by definition, with those that only lend a scale
        self._asked: dict[Part, bool] = {}  # each with whether it only feeds other aggregates
        self._means: dict[Part, tuple[Part, ...]] = {}
        self.queries: list[LinearQuery] = []
        self.groups = self._public or ()

    @cached_property
    def aggregation(self) -> Aggregation:
        # In the order of their definitions, so that the order of the outputs makes no new view.
        asked = [part for _, part in sorted(self._known.items()) if part in self._asked]
        parts = tuple(part for part in asked if part.kind != "distinct")
        distinct = tuple(part for part in asked if part.kind == "distinct")
        derived = frozenset(part for part in parts if self._asked[part])
        return Aggregation(
            self.table,
            self._filters,
            self._keys,
            self._public,
            parts,
            derived,
            self._means,
            distinct=distinct,
        )

    @cached_property
    def may_show_null(self) -> bool:
        return bool(self._labels(self.groups).has_null.any())

    def labels(self, answers: Answers) -> Labels:
        if not self._keys:
            return Labels([], np.zeros(1, bool))
        if self._public is not None:
            return self._labels(self._public)
        view = answers[next(iter(self._asked))].weights.view
        assert isinstance(view, LearnedView)
        return self._labels(view.groups)

    def count(self, conditions: tuple[Expr, ...] = ()) -> Partial:
        return self._ask(self._counted(Part("count"), self.conditions(conditions)))

    def people(self, conditions: tuple[Expr, ...]) -> Partial:
        if self.table.max_rows == 1:
            return self.count(conditions)
        return self._ask(self._counted(Part("people"), self.conditions(conditions)))

    def distinct(
        self, values: Sequence[Expr], conditions: Sequence[Expr], personal: bool
    ) -> Partial:
        if personal and self.table.max_rows == 1:
            return self.count(tuple(conditions))
        whole = Part("owned" if personal else "distinct", of=told_apart(values, self.total))
        return self._ask(self._counted(whole, self.conditions(conditions)))

    def moments(self, value: Expr, conditions: tuple[Expr, ...], derived: bool) -> Moments:
        summand, tests = self.total.summand(value), self.conditions(conditions)
        on_all_rows = self.total.summand(_without_its_condition(value))
        never_null = value.op == "column" and not value.value.domain.nullable
        present = (
            tests if never_null and value.type in INTEGERS else (*tests, not_null(summand.expr))
        )
        known = self.total.as_compiled(not_null(value))
        most = math.inf if summand.most is None else summand.most

        def summed(squares: bool) -> Part:
            like = self._part(_summed(on_all_rows, squares))
            return self._part(_summed(summand, squares, all_of(tests) if tests else None, like))

        def squares() -> Partial:
            self._means[summed(True)] = summed(False), self._counted(Part("count"), present)
            return self._ask(summed(True), derived)

        return Moments(
            self._ask(summed(False), derived),
            summand.digits,
            -most if summand.signed else 0,
            most,
            lambda: np.ones(1, bool),
            lambda: self._ask(self._counted(Part("count"), present)),
            squares,
            lambda: self._counts_within({*present, known}),
        )

    def _counts_within(self, tests: set[Expr]) -> list[Partial]:
        counts = (part for part in self._asked if part.kind in ("count", "people"))
        wider = (p for p in counts if p.condition is None or tests >= set(conjuncts(p.condition)))
        return list(map(_of, wider))

    def beside(self, total: Partial, value: Expr, conditions: tuple[Expr, ...]) -> Partial:
        """A sum that takes the scale of another, and so is known wherever that one is."""
        assert isinstance(total.query, Part)
        tests = self.conditions(conditions)
        part = _summed(self.total.summand(value), False, all_of(tests) if tests else None)
        return self._ask(self._part(replace(part, like=total.query.like or total.query)), True)

    def products(
        self, values: Sequence[Expr], conditions: tuple[Expr, ...]
    ) -> tuple[Partial, Callable[..., Partial]]:
        """The count of the rows that have all the values, and their sum of one, or of a product."""
        summands = {value: self.total.summand(value) for value in values}
        tests = (*self.conditions(conditions), *(not_null(e.expr) for e in summands.values()))
        count = self._counted(Part("count"), tests)

        def summed(*factors: Expr) -> Part:
            first, *others = (summands[each] for each in dict.fromkeys(factors))
            whole = _product(first, *others) if others else _summed(first, len(factors) > 1)
            part = self._part(replace(whole, condition=count.condition, like=self._part(whole)))
            if factors[1:]:
                self._means[part] = (*map(summed, dict.fromkeys(factors)), count)
            return part

        return self._ask(count), lambda *factors: self._ask(summed(*factors), True)

    def conditions(self, conditions: Sequence[Expr]) -> tuple[Expr, ...]:
        needed = (each for each in conditions if not _always_holds(each))
        compiled = set(map(self.total.value, needed))
        return tuple(sorted(compiled, key=lambda each: json.dumps(each.canonical())))

    def _counted(self, whole: Part, tests: Sequence[Expr]) -> Part:
        like = self._part(whole)
        return self._part(replace(whole, condition=all_of(tests), like=like)) if tests else like

    def _part(self, part: Part) -> Part:
        return self._known.setdefault(json.dumps(part.canonical()), part)

    def _ask(self, part: Part, derived: bool = False) -> Partial:
        self._asked[part] = derived and self._asked.get(part, True)
        return _of(part)

    def _labels(self, groups: Sequence[str]) -> Labels:
        types = [key.type for key in self._keys]
        rows = [key_text.key_values(text, types) for text in groups]
        # A selected group has passed its threshold, whatever its keys.
        has_null = np.array([self._public is not None and None in row for row in rows], bool)
        keys = [
            [None if row[i] is None else str(row[i]).ljust(length) for row in rows]
            for i, length in enumerate(self._lengths)
        ]
        return Labels(list(map(as_written, keys, self._written)), has_null)


def _of(part: Part) -> Partial:
    return _OfPart(part, np.zeros(0, np.int64), 0)


def _summed(
    summand: Summand, squares: bool, condition: Expr | None = None, like: Part | None = None
) -> Part:
    if squares:
        most = summand.most and summand.most**2
        return Part("squares", condition, summand.expr, False, most, None, like)
    return Part("sum", condition, summand.expr, summand.signed, summand.most, summand.digits, like)


def _product(a: Summand, b: Summand) -> Part:
    most = a.most and b.most and a.most * b.most
    value = operator("*", "float8", a.expr, b.expr)
    return Part("products", None, value, a.signed or b.signed, most, None)


def _without_its_condition(value: Expr) -> Expr:
    """The `x` of `CASE WHEN ... THEN x ELSE 0 END`, which too few rows may have to scale it by."""
    if value.op == "case":
        results = [*value.args[1::2], value.args[-1]]
        others = [e for e in results if e.op != "const" or (e.value or "").strip("0.")]
        if len(others) == 1:
            return others[0]
    return value


def _always_holds(condition: Expr) -> bool:
    if (condition.op, condition.value) == ("is", "NOT NULL") and condition.args[0].op == "column":
        return not condition.args[0].value.domain.nullable
    return condition == _TRUE


def told_apart(values: Sequence[Expr], total: Total) -> tuple[Expr, ...]:
    """What a scan compares, to count each of these once."""
    return tuple(map(total.value, _as_keys(values, "count(DISTINCT ...) of")))


def _as_keys(values: Sequence[Expr], use: str) -> list[Expr]:
    keys = [in_seconds(each) if each.type == "interval" else each for each in values]
    for key in keys:
        _check_key(key, use)
    return keys


def _check_key(key: Expr, use: str) -> None:
    """Equal values must have one spelling, which a fixed function gives."""
    if key.type not in key_text.TYPES and not key.type.startswith('"'):
        raise Unsupported(
            f"{use} a value of type {key.type} is not supported where bounds are learned",
            hint="Convert it to a number or a text, as in extract(epoch FROM x).",
        )
    for column in key.columns if key.type in TEXTS else ():
        if column.is_open and not getattr(column.domain, "bytewise", True):
            raise Unsupported(
                f"{use} {column.name} is not supported, since its collation is not deterministic",
                hint="Ask the curator to declare its values.",
            )
