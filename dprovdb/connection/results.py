"""What a statement gives back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from dprovdb.connection.encodings import encode
from dprovdb.mirror.session import UTF8, Encoding, MirrorSession, Output
from dprovdb.wire.replies import Field, data_row

TEXT = 25

# The last step of a statement. It draws no noise, so it can be run again for other formats.
Finish = Callable[[MirrorSession, Sequence[int], Encoding], Output]


@dataclass
class Result:
    tag: str
    fields: Sequence[Field] | None = None  # None if it is not a kind that returns rows
    rows: list[bytes] = field(default_factory=list)  # whole DataRow messages
    formats: Sequence[int] = ()
    encoding: Encoding = UTF8
    finish: Finish | None = None  # kept by a cursor
    copy: Callable[[Sequence[bytes]], Iterator[bytes]] | None = None  # makes CopyData of the rows


def text_fields(*names: str) -> tuple[Field, ...]:
    return tuple(Field(name, TEXT) for name in names)


def text_rows(rows: Sequence[Sequence[str]], encoding: Encoding) -> list[bytes]:
    """Text is the same in both formats."""
    return [data_row([encode(value, encoding) for value in row]) for row in rows]
