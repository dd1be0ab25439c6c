"""Where each key of a configuration was written."""

from dataclasses import dataclass, field

from dprovdb.errors import Problem

Key = tuple[str | int, ...]  # a number is a position in a list
Mistake = tuple[Key, str]


@dataclass(frozen=True)
class Origin:
    """All origins are equal, so that configurations compare by their meaning alone."""

    path: str = field(default="configuration", compare=False)
    lines: dict[Key, int] = field(default_factory=dict, compare=False, repr=False)

    def problem(self, key: Key, message: str) -> Problem:
        """A problem at the line of this key, or of its nearest parent in the file."""
        written = key
        while written and written not in self.lines:
            written = written[:-1]
        return Problem(dotted(key), message, self.lines.get(written))


def dotted(key: Key) -> str:
    return ".".join(part for part in key if isinstance(part, str))
