"""A declared view's own limit covers every view that reads all of its columns."""

from collections.abc import Collection, Iterable, Mapping
from itertools import islice

from dprovdb.interrupt import InterruptibleLock
from dprovdb.state.accountant import Accountant
from dprovdb.views.definition import SourceColumn, columns_in
from dprovdb.views.view import View


class Coverage:
    """A limit goes by the identity of the view that it is declared on."""

    def __init__(self, columns: Mapping[str, frozenset[SourceColumn]]) -> None:
        self.columns = columns  # by limit
        self._stored: dict[str, frozenset[str]] = dict.fromkeys(columns, frozenset())
        self._snapshots_read = 0
        self._lock = InterruptibleLock()

    def limits_over(self, definition: str) -> set[str]:
        read = columns_in(definition) if self.columns else frozenset()
        return {limit for limit, columns in self.columns.items() if columns <= read}

    def stored(self, accountant: Accountant) -> Mapping[str, Collection[str]]:
        """For each limit, the ledger's views under it: retired and older ones too."""
        if not self.columns:
            return {}
        with self._lock:
            with accountant.lock:
                unread = list(islice(accountant.snapshots, self._snapshots_read, None))
            definitions = accountant.ledger.definitions({id.view for id in unread})
            over = {view: self.limits_over(text) for view, text in definitions.items()}
            self._stored = {
                limit: views.union(view for view in over if limit in over[view])
                for limit, views in self._stored.items()
            }
            self._snapshots_read += len(unread)
            return self._stored

    def of(self, views: Iterable[View], accountant: Accountant) -> dict[str, set[str]]:
        """For each limit over any of these views, all the views under it."""
        covered: dict[str, set[str]] = {}
        for view in views if self.columns else ():
            for limit in self.limits_over(view.definition):
                covered.setdefault(limit, set()).add(view.id)
        stored = self.stored(accountant) if covered else {}
        return {limit: ids.union(stored[limit]) for limit, ids in covered.items()}
