"""A source that can also list its tables and their constraints."""

from dprovdb.sources.postgres.constraints import Constraints
from dprovdb.sources.source import SPARK_SCHEME
from dprovdb.sources.spark.drafting import SparkConstraints

Catalog = Constraints | SparkConstraints


def open_catalog(url: str) -> Catalog:
    return SparkConstraints(url) if url.startswith(SPARK_SCHEME) else Constraints(url)
