"""The view definitions behind a query."""

from contextlib import suppress
from unittest.mock import patch

from dprovdb.errors import Error
from dprovdb.sources.postgres.source import PostgresSource
from dprovdb.sources.spark.source import SparkSource


def planned_views(database, sql):
    """Those that it would scan. Nothing is bought, so none is ever held."""
    found = []

    def record(_source, views, _interrupt):
        found.extend(views)
        raise Error("recorded")

    with (
        patch.object(PostgresSource, "scan", record),
        patch.object(SparkSource, "scan", record),
        suppress(Error),
    ):
        database.ask("alice", sql)
    return found
