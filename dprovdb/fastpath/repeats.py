"""Keeps the result of a free statement with stages, since replaying them takes milliseconds."""

from collections.abc import Hashable, Sequence

from dprovdb.cache import Cache
from dprovdb.connection.executor import Query
from dprovdb.mirror.session import Encoding, Output
from dprovdb.state.accountant import Accountant

_MOST_BYTES, _MOST_BYTES_OF_ONE = 16 << 20, 64 << 10
_BYTES_FOR_A_ROW = 48  # beyond its values


class Repeats:
    def __init__(self, accountant: Accountant) -> None:
        self._accountant = accountant
        self._outputs = Cache[Output](_MOST_BYTES)

    def key(self, query: Query, formats: Sequence[int], encoding: Encoding) -> Hashable | None:
        """All that decides its result, if that can be kept. A purchase or a refresh changes it."""
        (_, analysis, literals), parameters, *asked = query
        is_learned = any(block.is_learned for block in analysis.blocks)
        has_stages = is_learned or query.accuracy.kind == "relative_error"
        if not (has_stages and analysis.blocks and analysis.timeless and analysis.reusable):
            return None
        if query.is_admin or self._accountant.is_behind():
            return None
        holdings, settings = self._accountant.holdings[query.mirror.user], query.mirror.settings
        return (
            (analysis, *literals, *parameters),
            (*(each for each in asked if each is not query.mirror), *settings.items()),
            (*formats, encoding),
            (holdings, holdings.version),
        )

    def find(self, key: Hashable | None) -> Output | None:
        return None if key is None else self._outputs.get(key)

    def keep(self, key: Hashable, output: Output) -> None:
        texts = sum(map(len, output.rows)) + len(repr((key, output.notices)))
        if (size := texts + _BYTES_FOR_A_ROW * len(output.rows)) <= _MOST_BYTES_OF_ONE:
            self._outputs.put(key, output, size)
