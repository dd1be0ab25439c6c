"""Opens the ledger beside the server, with no need of the source or the mirror."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from dprovdb.config import Config
from dprovdb.engine.policy import OPEN_GROUPS, Terms, check_accounting, terms_of
from dprovdb.state.ledger import DECLARED_VIEWS, Ledger
from dprovdb.state.location import has_ledger
from dprovdb.state.rows import reading_rows


@contextmanager
def open_ledger(config: Config) -> Iterator[Ledger]:
    """A configuration that has never been served gets an empty one, and its own is not made."""
    with ExitStack() as stack:
        if has_ledger(config.state):
            ledger = Ledger(config.state, spending=False)
        else:
            ledger = Ledger(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        yield stack.enter_context(closing(ledger))


@contextmanager
def open_terms(config: Config) -> Iterator[tuple[Terms, Ledger]]:
    """The limits, and the ledger to read against them."""
    with open_ledger(config) as ledger:
        check_accounting(config, ledger)
        with reading_rows():
            views = json.loads(ledger.fact(DECLARED_VIEWS) or "{}")
            yield terms_of(config, views, bool(ledger.fact(OPEN_GROUPS))), ledger
