"""A session that tries the fast paths first."""

from collections.abc import Callable, Sequence
from functools import partial
from weakref import WeakKeyDictionary

from dprovdb.connection.executor import Query
from dprovdb.connection.portals import Prepared
from dprovdb.connection.results import Result
from dprovdb.connection.selects import basis, positions_from, result_of
from dprovdb.connection.service import Service
from dprovdb.connection.session import Session
from dprovdb.connection.transaction import FAILED
from dprovdb.fastpath.answer import FastPath
from dprovdb.mirror.session import Output
from dprovdb.sql.parse.statements import Select
from dprovdb.sql.select import Analysed

_FAST_PATHS = WeakKeyDictionary[Service, FastPath]()  # a reload starts afresh


class FastSession(Session):
    _fast_path: FastPath | None = None

    @property
    def fast_path(self) -> FastPath:
        found, service = self._fast_path, self.service
        if found is None or found.executor is not service.executor:
            found = _FAST_PATHS.get(service) or FastPath(service.executor)
            self._fast_path = _FAST_PATHS[service] = found
        return found

    def read(self, text: str, types: Sequence[int] = ()) -> Sequence[Callable[[], Prepared]]:
        # One with parameters is read in full, since an error may have to point at one.
        if (analysed := self.recognise(text, types)) and not analysed.analysis.types:
            return [partial(self.prepare_known, analysed)]
        statements = super().read(text, types)
        if len(statements) != 1:
            return statements
        return [partial(self._learn, text, types, statements[0])]

    def recognise(self, text: str, types: Sequence[int] = ()) -> Analysed | None:
        """A message's one statement, if its shape is known. Never waits."""
        if self.transaction.status == FAILED:
            return None
        return self.fast_path.shapes.recognise((self.user, self.settings.meaning, types), text)

    def prepare_known(self, analysed: Analysed) -> Prepared:
        self.settings.asking(analysed.select.hints)
        return Prepared(analysed.select, analysed, analysed.analysis.types, basis(self))

    def _learn(self, text: str, types: Sequence[int], prepare: Callable[[], Prepared]) -> Prepared:
        prepared = prepare()
        if prepared.analysed is not None and isinstance(prepared.statement, Select):
            scope = (self.user, self.settings.meaning, types)
            self.fast_path.shapes.learn(scope, text, prepared.analysed)
        return prepared

    def _answer(self, query: Query, formats: Sequence[int], lasting: bool) -> Result:
        encoding, output = self.settings.encoding, None
        if not lasting:
            with positions_from(query.analysed.select.offset):
                output = self.fast_path.answer(query, formats, encoding, self.notices)
        if output is None:
            repeats, told = self.fast_path.repeats, len(self.notices)
            key = repeats.key(query, formats, encoding)
            result = super()._answer(query, formats, lasting)
            if key is not None and key == repeats.key(query, formats, encoding):  # it was free
                repeats.keep(key, Output(list(result.rows), self.notices[told:]))
            return result
        self.notices += output.notices
        return result_of(self, query.analysed.analysis.fields, output, formats, encoding, None)
