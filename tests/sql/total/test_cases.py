"""The expressions of the shop's statements and of TPC-H compile."""

import json

import pytest

from dprovdb.sources.postgres.scan_sql import to_sql
from tests.sql.total.rows import scanned

EXPRESSIONS = [
    "text_a = 'open' AND timestamptz_a >= '2024-03-15 12:30' AND numeric_a > 7.25",
    "lower(varchar_a) LIKE 'spring%' OR varchar_a ~ '^V.P$'",
    "date_trunc('month', timestamptz_a)",
    "to_char(date_a, 'YYYY-MM')",
    "extract(year FROM date_a)",
    "split_part(text_a, '@', 2)",
    "floor(float4_a / 10) * 10",
    "extract(epoch FROM timestamptz_a - timestamptz_b) / 3600",
    "price_a / nullif(extract(day FROM date_a) - 1, 0)",
    "int2_a * price_a",
    "price_a * (1 - price_b) * (1 + price_a)",
    "char_a IN ('MAIL', 'VIP') AND date_a < date_b",
    "CASE WHEN varchar_a LIKE 'PROMO%' THEN price_a ELSE 0 END",
    "substring(char_a FROM 1 FOR 2) IN ('13', '31')",
    "varchar_a NOT LIKE '%special%requests%' AND price_a BETWEEN 0.06 - 0.01 AND 0.06 + 0.01",
    "mood",
    "size || mood::text",
    "mood > 'sad'",
    "score + int4_a",
    "md5(size) = text_a",
]


@pytest.mark.parametrize("sql", EXPRESSIONS)
def test_runs(compiling, scanning, sql):
    expr = compiling.value(sql)
    json.dumps(expr.canonical())
    print(to_sql(expr))
    assert any(scanned(scanning, expr))
    if expr.type in ("numeric", "float8"):
        s = compiling.summand(sql)
        print(s[1:])
        assert any(scanned(scanning, s.expr))
