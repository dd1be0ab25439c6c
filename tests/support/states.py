"""Locations for a ledger."""

import itertools
import os

_numbers = itertools.count()


def ledger_url(postgres):
    """Of a new and empty database."""
    name = f"ledger_{os.getpid()}_{next(_numbers)}"
    with postgres.connect() as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
    return postgres.url(name)
