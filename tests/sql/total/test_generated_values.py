"""On hostile rows, a total expression never raises, and has PostgreSQL's value where it has one.

TOTAL_EXPRESSIONS sets how many nested expressions are tried in each time zone. TOTAL_SERVER is a
superuser's URL of another version of PostgreSQL to try them on, in a new database `total`.
"""

import math
import os
from decimal import Decimal

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from dprovdb.errors import TooLarge, Unsupported
from dprovdb.sql.compile.total import maths, numbers, texts, times
from dprovdb.views.values import NUMBERS
from tests.sql.total import expressions, rows
from tests.sql.total.expressions import OPERATIONS, Generator

pytestmark = pytest.mark.slow

COUNT = int(os.environ.get("TOTAL_EXPRESSIONS", 15))
ZONES = ["UTC", "CET", "America/New_York", "Pacific/Apia", "<+05:45>-05:45"]


class OtherServer:
    def url(self, database="postgres"):
        return make_conninfo(os.environ["TOTAL_SERVER"], dbname=database)

    def connect(self, database="postgres"):
        return psycopg.connect(self.url(database), autocommit=True, options="-c jit=off")


@pytest.fixture(scope="module")
def server(source, hostile):
    if "TOTAL_SERVER" not in os.environ:
        yield source
        return
    rows.create(other := OtherServer())
    yield other
    with other.connect() as connection:
        connection.execute("DROP DATABASE total")


@pytest.fixture(scope="module")
def check(server, hostile):
    with server.connect("total") as plain, rows.connect_hostile(server) as scanning:
        plain.prepare_threshold = None
        expressions.define(plain)

        def check(generated, zone="UTC"):
            """How many rows had a value to compare."""
            expr, total = rows.Compiling(hostile, timezone=zone).folded(generated.sql)
            found = rows.scanned(scanning, total.value(expr))
            query = "SELECT {} AS v FROM hostile ORDER BY id"
            expected = rows.printed(plain, query.format(generated.expected), zone)
            exact = rows.printed(plain, query.format(" AND ".join(generated.exact_if)), zone)
            pairs = [(i, found[i], expected[i]) for i, each in enumerate(exact) if each == "true"]
            wrong = [pair for pair in pairs if pair[1] != pair[2]]
            assert not wrong, f"{generated.sql} in {zone}: {str(wrong[:3])[:300]}"
            if expr.type in NUMBERS:
                summand = total.summand(expr)
                check_summand(summand, rows.scanned(scanning, summand.expr), found, generated.sql)
            return len(pairs)

        yield check


def check_summand(summand, found, values, sql):
    for text, value in zip(found, values, strict=True):
        exact = Decimal(value or "NaN")
        if not exact.is_finite() or abs(exact) > Decimal("1.00001e60"):
            assert text is None, sql
        elif abs(exact) < Decimal("0.99999e60"):
            number = float(text)
            assert math.isclose(number, exact, rel_tol=1e-6, abs_tol=1.1e-45), sql
            assert number == 0 or 1e-60 <= abs(number) <= 1e60, sql
            assert summand.signed or number >= 0, sql
            assert summand.most is None or abs(number) <= summand.most, sql
            assert summand.digits is None or -exact.as_tuple().exponent <= summand.digits, sql


def test_each_operation(check):
    generator = Generator(0)
    for i, operation in enumerate(OPERATIONS):
        zone = ZONES[i % len(ZONES)]
        assert any(check(generator.applying(operation), zone) for _ in range(5)), operation


@pytest.mark.parametrize("zone", ZONES)
def test_nested_operations(check, zone):
    generator, compared = Generator(zone), 0
    for _ in range(COUNT):
        try:
            compared += check(generator.any(), zone)
        except TooLarge:
            continue
        except Unsupported as refusal:
            assert "made longer" in refusal.message
    assert compared > COUNT * rows.ROWS / 2


@pytest.mark.parametrize(
    ("module", "guard", "sql"),
    [
        (numbers, "only", "<int4> / <int4>"),
        (numbers, "trimmed", "<float8> * <float8>"),
        (maths, "only", "ln(<numeric>)"),
        (texts, "only", "substring(<text> FROM <int4> FOR <int4>)"),
        (times, "only", "<date>::timestamp"),
    ],
)
def test_a_missing_guard_is_noticed(check, monkeypatch, module, guard, sql):
    [operation] = [each for each in OPERATIONS if each.sql == sql]
    monkeypatch.setattr(module, guard, lambda value, *_: value)
    generator = Generator(0)
    with pytest.raises(psycopg.DataError):
        for _ in range(5):
            check(generator.applying(operation))
