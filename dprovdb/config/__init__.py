"""The curator's YAML file, as frozen models. docs/configuration.md describes every key."""

from dprovdb.config.loader import load
from dprovdb.config.models import (
    Admin,
    Analyst,
    Column,
    Config,
    Limits,
    Listen,
    Privacy,
    Table,
    Tls,
    View,
)

__all__ = [
    "Admin",
    "Analyst",
    "Column",
    "Config",
    "Limits",
    "Listen",
    "Privacy",
    "Table",
    "Tls",
    "View",
    "load",
]
