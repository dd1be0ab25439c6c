"""An aggregate that picks a value by its rank: its results, and what an analyst is told of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dprovdb.errors import Error
from dprovdb.sql.aggregate.confidence import Marks
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.distribution import EXACT, UNSEEN, Distribution
from dprovdb.views.search import Quantile
from dprovdb.views.values import array_text


class Reached(NamedTuple):
    """In one group."""

    values: Texts | None  # one for each fraction; None if too few people stand out
    sigma: float  # of a count behind them
    beyond: float = 0.0  # about how many may lie past an extreme
    is_faint: bool = False  # the group's count does not stand out from 0


class Note(NamedTuple):
    text: str
    is_warning: bool = False


class Ranked(NamedTuple):
    aggregate: Aggregate
    reach: Callable[[Answers, float], Sequence[Reached]]  # moves ranks by some standard errors
    unit: str = "rows"  # of `Reached.beyond`

    def texts(self, answers: Answers, errors: float = 0.0) -> Texts:
        write = array_text if self.aggregate.type[0] == "_" else lambda values: values[0]
        return [write(each.values) if each.values else None for each in self.reach(answers, errors)]

    def unreliable(self, answers: Answers) -> Marks:
        """A NULL has a WARNING of its own."""
        found = self.reach(answers, 0.0)
        return np.array([bool(r.values) and r.is_faint and r.sigma > EXACT for r in found], bool)

    def notes(self, answers: Answers, shown: Sequence[int]) -> Iterator[Note]:
        aggregate, found = self.aggregate, self.reach(answers, 0.0)
        assert aggregate.value is not None
        groups = [found[i] for i in shown if found[i].sigma > EXACT]
        name = aggregate.name
        if aggregate.type == "bool":
            name = {"min": "bool_and", "max": "bool_or"}.get(name, name)
        name += f"({', '.join(sorted({each.field for each in aggregate.value.columns}))})"
        if most := round(max((each.beyond for each in groups), default=0)):
            most, where = round(most, 2 - len(str(most))), " in a group" * (len(shown) > 1)
            yield Note(f"{name}: up to about {most:,} {self.unit}{where} may lie beyond it")
        if missing := sum(each.values is None for each in groups):
            where = f" in {missing:,} of {len(shown):,} groups" * (len(shown) > 1)
            yield Note(f"{name} is NULL{where}", is_warning=True)


def quantiles_of(aggregate: Aggregate, fractions: Texts) -> list[Quantile | None]:
    if any(text is not None and not 0 <= float(text) <= 1 for text in fractions):
        raise Error(
            "a percentile value is not between 0 and 1", sqlstate="22003", hint="The median is 0.5."
        )
    is_continuous = aggregate.name == "percentile_cont"
    return [None if text is None else Quantile(float(text), is_continuous) for text in fractions]


def beyond(found: Distribution) -> float:
    """Of a maximum: what the answer stays short of, and what noise could hide past that."""
    if found.value(found.total) >= found.line.high:
        return 0.0
    return max(found.unplaced, 0) + UNSEEN * found.sigma
