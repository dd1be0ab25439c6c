"""Finds out whether a connection pool, such as PgBouncer, can carry a shared ledger.

The ledger's settings, advisory locks, LISTEN and prepared statements all live in a session.
Nothing here leaves a trace in one.
"""

import selectors
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import psycopg

_BACKEND = b"SELECT pg_catalog.pg_backend_pid()"
_OTHER_CLIENTS = 8  # since a balancer may send each to another pool
_TURN_SECONDS = 0.1
_SPARE_SECONDS = 5

Client = psycopg.Connection[Any]


class UnfitPool(psycopg.OperationalError):
    """Its message has the cause and the cure."""


def require_own_session(client: Client, options: dict[str, Any]) -> None:
    """In session mode we stay on one backend, and no other client reaches it.

    In the other modes, a pool that reuses its latest backend gives ours to the next client. One
    that takes them in turn, or is busy, gives us another.
    """
    if not _is_pooled(client):
        return
    ours = backend_of(client)
    for _ in range(_OTHER_CLIENTS):
        with _asking_beside(client, options) as other:
            # A full pool in session mode never answers it. Any other does so before our next turn.
            theirs = _reply(other, _TURN_SECONDS)
            later = {backend_of(client), backend_of(client)}
            if later != {ours} or (theirs or _reply(other, 0)) == ours:
                raise UnfitPool(
                    "it is behind a connection pool in transaction or statement mode, which loses"
                    " its locks and settings. Connect directly, or set pool_mode = session for it"
                )


def require_spare_sessions(client: Client, options: dict[str, Any], count: int) -> None:
    """A full pool does not refuse a client, but keeps it waiting."""
    if _is_pooled(client):
        with ExitStack() as stack:
            others = [stack.enter_context(_asking_beside(client, options)) for _ in range(count)]
            if not all(_reply(other, _SPARE_SECONDS) for other in others):
                raise UnfitPool(
                    "its connection pool is full. Connect directly, or raise pool_size to 4 for"
                    " each proxy and 2 for the curator's commands"
                )


def backend_of(client: Client) -> int:
    return int(client.execute(_BACKEND, prepare=False).fetchall()[0][0])


def _is_pooled(client: Client) -> bool:
    """A pool makes up the process ID that it gives at login."""
    return backend_of(client) != client.info.backend_pid


@contextmanager
def _asking_beside(client: Client, options: dict[str, Any]) -> Iterator[Client]:
    """Another client of the same pool, which has asked for its backend."""
    info = client.info
    options = options | {"host": info.host, "hostaddr": info.hostaddr, "port": info.port}
    options["target_session_attrs"] = "any"  # or libpq might wait for a backend
    with closing(psycopg.connect(**options)) as other:
        other.pgconn.send_query(_BACKEND)
        yield other


def _reply(other: Client, seconds: float) -> int | None:
    with selectors.DefaultSelector() as selector:
        selector.register(other, selectors.EVENT_READ)
        while other.pgconn.is_busy():
            if not selector.select(seconds):
                return None
            other.pgconn.consume_input()
    result = other.pgconn.get_result()
    return int(result.get_value(0, 0) or 0) if result and result.ntuples else None
