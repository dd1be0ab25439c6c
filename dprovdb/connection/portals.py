"""Prepared statements, and portals: statements with their parameters, read a part at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

from dprovdb.connection.results import Result
from dprovdb.errors import Error
from dprovdb.sql.parse.statements import Fetch, Statement
from dprovdb.sql.select import Analysed
from dprovdb.wire.replies import Field


@dataclass(eq=False)
class Prepared:
    statement: Statement | None  # None for an empty one
    analysed: Analysed | None = None  # the SELECT that it is or holds
    types: Sequence[int] = ()
    basis: tuple[object, str] | None = None  # the executor and the search path behind `analysed`


@dataclass(eq=False)
class Portal:
    """A protocol portal or a cursor. It runs once, so reading on draws no new noise."""

    prepared: Prepared
    parameters: Sequence[str | None]
    fields: Sequence[Field] | None
    formats: Sequence[int]
    result: Result | None = None
    position: int = 0  # 0 is before the first row, and one past the count is after the last
    hold: bool = False
    scroll: bool = False
    failed: bool = False
    depth: int = 0  # savepoints open when it was made; -1 once its transaction has committed

    def advance(self, count: int, total: int) -> slice:
        """The next rows for an Execute message. 0 is all of them."""
        start = self.position
        self.position = min(start + count, total + 1) if count else total + 1
        return slice(start, self.position)

    def move(self, fetch: Fetch, total: int) -> range:
        """The indexes of the rows that a FETCH returns."""
        here, count = self.position, fetch.count
        if fetch.direction == "absolute":
            target = count if count >= 0 else total + 1 + count
        else:
            target = here + count
        rereads = target == here and 0 < here <= total and (count or not fetch.move)
        if not self.scroll and (count < 0 or target < here or rereads):
            raise Error(
                "cursor can only scan forward",
                sqlstate="55000",
                hint="Declare it with SCROLL option to enable backward scan.",
            )
        self.position = min(max(target, 0), total + 1)
        if fetch.direction != "forward" or not count:
            return range(target - 1, target) if 1 <= target <= total else range(0)
        if count > 0:
            return range(here, min(target, total))
        return range(here - 2, max(target, 1) - 2, -1)
