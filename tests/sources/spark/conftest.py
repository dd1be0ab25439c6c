"""These tests start a real Spark, so they run only when named: `pytest tests/sources/spark`."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.sources.spark import tables
from tests.sources.spark.server import SparkServer
from tests.support.proxy import Proxy, write_config

HERE = Path(__file__).parent
_NEEDS_NO_SPARK = "test_without_the_extra.py"

# Each of these would change or fail a scan that relied on the server's defaults.
_HOSTILE_DEFAULTS = {
    "spark.sql.ansi.enabled": "true",
    "spark.sql.session.timeZone": "Asia/Kathmandu",
    "spark.sql.timestampType": "TIMESTAMP_NTZ",
    "spark.sql.caseSensitive": "true",
    "spark.sql.parser.escapedStringLiterals": "true",
    "spark.sql.parser.quotedRegexColumnNames": "true",
    "spark.sql.decimalOperations.allowPrecisionLoss": "false",
    "spark.sql.readSideCharPadding": "false",
    "spark.sql.parquet.datetimeRebaseModeInRead": "EXCEPTION",
    "spark.sql.files.ignoreCorruptFiles": "true",
}
# The tables are tiny, so compiling would take longer than running.
_QUICK_START = {
    "spark.driver.memory": "2g",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xms2g",
    "spark.log.level": "ERROR",
    "spark.shuffle.compress": "false",
    "spark.broadcast.compress": "false",
}


def pytest_ignore_collect(collection_path, config):
    named = (Path(config.invocation_params.dir, each.partition("::")[0]) for each in config.args)
    wanted = any(path.resolve().is_relative_to(HERE.resolve()) for path in named)
    return None if wanted or collection_path.name == _NEEDS_NO_SPARK else True


def pytest_collection_modifyitems(items):
    """DPROVDB_SPARK_EVERY=3 keeps every third SQL case, since each takes Spark seconds."""
    every, here = int(os.environ.get("DPROVDB_SPARK_EVERY", 1)), Path(__file__).parent
    ours = [i for i in items if i.path.parent == here and "equal" in i.name and "[" in i.name]
    left_out = set(ours) - set(ours[::every])
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    with SparkServer(tmp_path_factory.mktemp("spark"), _HOSTILE_DEFAULTS | _QUICK_START) as server:
        request.getfixturevalue("source")  # meanwhile
        server.wait()
        yield tables.Warehouse(server.url, server.folder)


@pytest.fixture(scope="session")
def examples(spark, source):
    """The example tables and the awkward one, in Spark and in database `twin`."""
    return tables.load_examples(spark, source)


@pytest.fixture(scope="session")
def serve_spark(spark, tmp_path_factory):
    """Starts a proxy on Spark with a vast budget, and these changes to `write_config`."""
    started = []
    with ExitStack() as stack:

        def start(**changes):
            changes["privacy"] = {**changes.get("privacy", {}), "epsilon": 1e24}
            path = write_config(
                tmp_path_factory.mktemp("proxy"), **{"source": spark.url, **changes}
            )
            started.append(proxy := Proxy(path))
            stack.callback(proxy.stop)
            return proxy

        yield start
    assert not any("unexpected" in proxy.log for proxy in started)


@pytest.fixture(scope="session")
def proxy(serve_spark, examples):
    return serve_spark(tables=examples)
