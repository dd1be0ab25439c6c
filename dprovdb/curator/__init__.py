"""What the curator's commands do. Each works beside a running server."""

from dprovdb.errors import Error

FILL_IN = "FILL_IN"  # in a draft, where the loader expects a bound or a list and so refuses it


class Misuse(Error):
    """A mistake in a command's arguments."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
