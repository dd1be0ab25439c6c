"""DProvDB: a differentially private SQL proxy for PostgreSQL.

The names in `__all__` are the public API. Every module inside the package is internal.
"""

from typing import TYPE_CHECKING, Any

from dprovdb.errors import ConfigError, Error, LimitReached

if TYPE_CHECKING:
    from dprovdb.api import Answer, Database, open
    from dprovdb.engine.spending import Budget

__all__ = ["Answer", "Budget", "ConfigError", "Database", "Error", "LimitReached", "open"]


def __getattr__(name: str) -> Any:
    """Loads the engine on first use, so that importing one package does not import them all."""
    if name not in __all__:
        raise AttributeError(f"module 'dprovdb' has no attribute {name!r}")
    from dprovdb import api

    return getattr(api, name)
