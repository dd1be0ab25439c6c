"""Recognises a statement from its text alone, with no lexer and no mirror.

A text is recognised only after the general path has analysed one that differs from it in nothing
but a leading hint and its lifted literals, each of the same kind.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass

from dprovdb.cache import Cache
from dprovdb.sql.analyse.literals import Literals, constant, kind_of
from dprovdb.sql.parse.hints import leading_hints
from dprovdb.sql.parse.lexer import Token
from dprovdb.sql.parse.statements import Hints, Select
from dprovdb.sql.select import Analysed, Analysis

LONGEST = 1024  # characters
_MOST_SHAPES = 1024
# It may match within a name or a comment too. Such a piece must then stay as it is.
_LITERAL = re.compile(r"([0-9]+(?:\.[0-9]+)?|'[^'\\\n\r\0]*')")


@dataclass(frozen=True, slots=True)
class _Shape:
    analysis: Analysis
    literals: tuple[str | None, ...]
    lifted: tuple[tuple[int, int, str, str], ...]  # a piece's index, its number, kind and type
    pinned: tuple[tuple[int, str], ...]  # the pieces that are not lifted, by index
    select: slice  # of the text, which may have space or a semicolon around it


class Shapes:
    """A `scope` is all else that decides an analysis: the user, settings and parameter types."""

    def __init__(self) -> None:
        # The text between the literals maps to its latest shape, and with those that are not
        # lifted, to each of its shapes.
        self._shapes = Cache[_Shape](2 * _MOST_SHAPES)

    def learn(self, scope: Hashable, text: str, analysed: Analysed) -> None:
        """`text` is a whole message, and `analysed` its one statement."""
        select, analysis = analysed.select, analysed.analysis
        if len(text) > LONGEST or not select.typed or not analysis.reusable or not analysis.blocks:
            return
        hints, skipped = leading_hints(text)
        literals = Literals(select.text, select.tokens)
        first, last = select.tokens[0].start, select.tokens[-1].end
        if hints != select.hints or "/*+" in text[skipped:]:
            return
        numbers = {literals.tokens[n][1:]: n for n in analysis.lifted}  # by text and start
        pieces, pinned, lifted, start = _LITERAL.split(text[skipped:]), [], [], skipped
        for i, piece in enumerate(pieces):
            if i % 2 and (number := numbers.get((piece, start))) is not None:
                kind = kind_of(literals.tokens[number]) or ""
                lifted.append((i, number, kind, analysis.lifted[number]))
            elif i % 2:
                pinned.append((i, piece))
            start += len(piece)
        key = (scope, *pieces[::2])
        within = slice(first - skipped, last - len(text) or None)
        shape = _Shape(analysis, tuple(analysed.literals), tuple(lifted), tuple(pinned), within)
        self._shapes.put(key, shape)
        self._shapes.put((key, shape.pinned), shape)

    def recognise(self, scope: Hashable, text: str) -> Analysed | None:
        hints: Hints = ()
        skipped = 0
        if len(text) > LONGEST:
            return None
        if "/*+" in text:
            hints, skipped = leading_hints(text)
            text = text[skipped:]
        pieces = _LITERAL.split(text)
        key = (scope, *pieces[::2])
        if (shape := self._shapes.get(key)) is not None and shape.pinned:
            shape = self._shapes.get((key, tuple([(i, pieces[i]) for i, _ in shape.pinned])))
        if shape is None:
            return None
        literals = list(shape.literals)
        for i, number, kind, type in shape.lifted:
            piece: str | None = pieces[i]
            assert piece is not None
            if not (type == "int4" and len(piece) < 10 and piece.isdigit() and piece[0] != "0"):
                token = Token("string" if piece[0] == "'" else "number", piece, 0)
                if kind_of(token) != kind or (piece := constant(token, type)) is None:
                    return None
            literals[number] = piece
        select = Select(text[shape.select], (), hints, start=skipped + shape.select.start)
        return Analysed(select, shape.analysis, literals)
