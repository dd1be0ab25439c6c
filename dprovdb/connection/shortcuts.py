"""Answers a plain count from a held synopsis, without waiting for anything.

It gives what the general path would, or gives up. A statement's text is recognised only after the
general path has answered one that differs from it in nothing but its lifted literals.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dprovdb.connection.portals import Prepared
from dprovdb.connection.results import Result, count_row
from dprovdb.connection.selects import basis
from dprovdb.connection.state import SessionState
from dprovdb.connection.transaction import FAILED
from dprovdb.sql.linear.moments import LARGEST_BIGINT
from dprovdb.sql.rewrite.literals import Literals, constant
from dprovdb.sql.text.lexer import Token
from dprovdb.sql.text.statements import Select

LONGEST = 1024  # bytes of a statement
_MOST_SHAPES = 64
_LITERAL = re.compile(
    r"((?<![\w$.])[1-9][0-9]{0,8}(?![\w.])|(?<![\w$.])0(?![\w.])|'[^'\\\n\r\0]*')"
)


@dataclass(frozen=True)
class _Shape:
    prepared: Prepared
    pinned: dict[int, str]  # by position among the pieces of the text
    lifted: dict[int, int]  # the number of the literal at each other position


class Shortcuts:
    def __init__(self, session: SessionState) -> None:
        self._session = session
        self._shapes: dict[tuple[str, ...], _Shape] = {}

    def learn(self, text: str, prepared: Prepared) -> None:
        """`text` is a whole message, and `prepared` its one statement."""
        analysed = prepared.analysed
        if len(text) > LONGEST or not analysed or not analysed.analysis.box_count:
            return
        select = analysed.select
        literals = Literals(select.text, select.tokens)
        if prepared.statement is not select or not literals.reusable:
            return
        numbers = {literals.tokens[n][1:]: n for n in analysed.analysis.lifted}  # by text and start
        pieces, pinned, lifted, start = _LITERAL.split(text), {}, {}, 0
        for i, piece in enumerate(pieces):
            if i % 2 and (piece, start) in numbers:
                lifted[i] = numbers[piece, start]
            elif i % 2:
                pinned[i] = piece
            start += len(piece)
        if len(self._shapes) >= _MOST_SHAPES:
            self._shapes.clear()
        self._shapes[tuple(pieces[::2])] = _Shape(prepared, pinned, lifted)

    def of_text(self, text: str) -> Result | None:
        pieces = _LITERAL.split(text)
        shape = self._shapes.get(tuple(pieces[::2]))
        if shape is None or any(pieces[i] != piece for i, piece in shape.pinned.items()):
            return None
        assert shape.prepared.analysed is not None
        values, types = (
            list(shape.prepared.analysed.literals),
            shape.prepared.analysed.analysis.lifted,
        )
        for i, number in shape.lifted.items():
            is_string = pieces[i][0] == "'"
            if is_string == (types[number] == "int4"):
                return None
            values[number] = constant(
                Token("string" if is_string else "number", pieces[i], 0), types[number]
            )
        return self._answer(shape.prepared, values, [0], text.strip().rstrip(";"))

    def of_prepared(
        self, prepared: Prepared, parameters: Sequence[str | None], formats: Sequence[int]
    ) -> Result | None:
        if not isinstance(prepared.statement, Select) or prepared.analysed is None:
            return None
        values = [*parameters, *prepared.analysed.literals]
        return self._answer(prepared, values, formats, prepared.statement.text)

    def _answer(
        self, prepared: Prepared, values: Sequence[str | None], formats: Sequence[int], text: str
    ) -> Result | None:
        session, analysed = self._session, prepared.analysed
        assert analysed is not None
        query, service = analysed.analysis.box_count, session.service
        usable = session.transaction.status != FAILED and service.current is service
        if query is None or not usable or prepared.basis != basis(session):
            return None
        if session.user not in service.config.analysts or (box := query.box(values)) is None:
            return None
        accuracy, _ = session.settings.asking(analysed.select.hints)
        noisy = service.engine.held_count(session.user, query.table, box, accuracy)
        if noisy is None:
            return None
        service.engine.books.ledger.note(session.user, text, "free")
        row = count_row([min(max(round(noisy), 0), int(LARGEST_BIGINT))], formats)
        return Result("SELECT 1", analysed.analysis.fields, [row], formats)
