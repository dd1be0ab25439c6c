"""What total expressions know of their values, where they depart, and what they refuse."""

import json
from dataclasses import replace

import psycopg
import pytest

import dprovdb
from dprovdb.errors import Error
from dprovdb.sources.postgres.qualify import qualify
from dprovdb.sources.postgres.scan_sql import to_sql
from dprovdb.views.domain import Listed, Open
from dprovdb.views.expr import column, const
from tests.sql.total.rows import Compiling, printed, scanned
from tests.support.compare import cases
from tests.support.proxy import write_config

SCORE = "CASE WHEN score < 0 THEN 0 WHEN score > 10 THEN 10 ELSE score END"
SIZE = "CASE WHEN size IN ('a', 'abc') THEN size END"
NUMBER = "CASE WHEN abs(numeric_a) < 1e100 OR scale(numeric_a) IS NULL THEN numeric_a END"


@pytest.mark.parametrize(
    ("sql", "meaning"),
    [
        ("score * 2 + int2_a", f"{SCORE} * 2 + int2_a"),
        ("size || varchar_a", f"{SIZE} || varchar_a"),
        ("md5(size) > varchar_a", f"md5({SIZE}) > varchar_a"),
        ("gcd(score, 6) * price_a", f"gcd({SCORE}, 6) * price_a"),
        ("CASE WHEN int2_a > 0 THEN mood ELSE 'sad' END", None),
        ("mood > 'sad' AND mood IN ('glad', 'sad') OR int2_a = 0", None),
        ("CASE WHEN int2_a > 0 THEN mood ELSE 'glad' END <= 'fine'", None),
        ("CASE WHEN int2_a > 0 THEN mood END > 'glad'", None),
        ('left(posix, 9) COLLATE "C" < left(plain, 9)', None),
        ("coalesce(1 / int2_a, 5)", "coalesce(1 / nullif(int2_a, 0), 5)"),
        ("abs(numeric_a * 1) > 1", f"abs({NUMBER}) > 1"),
        ("float8_a * 1 = 0", "CASE WHEN abs(float8_a) NOT BETWEEN 1e100 AND 1.79e308"
         " THEN abs(float8_a) < 1e-100 END"),
        ("text_a LIKE 'a%'", "CASE WHEN octet_length(text_a) <= 10000 THEN text_a LIKE 'a%' END"),
        ("left(text_a, 3) || substr(text_a, 2, 2) || length(text_a)", None),
        ("text_a <> 'a' AND starts_with(text_a, 'aa')", None),
        ("date_a + 0", "CASE WHEN NOT isfinite(date_a)"
         " OR date_a BETWEEN '1000-01-01 BC' AND '100000-01-01' THEN date_a END"),
        ("varchar_a = '''); SELECT 1/0 --\\'", None),
    ],
)  # fmt: skip
def test_meaning(compiling, scanning, source, sql, meaning):
    with source.connect("total") as plain:
        expected = printed(plain, f"SELECT {meaning or sql} AS v FROM hostile ORDER BY id")
    assert scanned(scanning, compiling.value(sql)) == expected


@pytest.mark.parametrize(
    ("sql", "digits", "signed", "most"),
    [
        ("int2_a", 0, True, None),
        ("int2_a * price_a * (1 - price_b)", 4, True, None),
        ("numeric_a", None, True, None),
        ("price_a / 3", None, True, None),
        ("round(numeric_a, 1)", 1, True, None),
        ("abs(float8_a)", None, False, None),
        ("price_a * price_a", 4, False, None),
        ("length(text_a)", 0, False, None),
        ("CASE WHEN bool_a THEN 1 ELSE 0 END", 0, False, 1),
        ("least(greatest(int4_a, 0), 50)", 0, False, 50),
        ("least(int4_a, score)", 0, True, None),
        ("score - 3", 0, True, 7),
        ("extract(month FROM date_a)", 0, False, 12),
    ],
)
def test_what_is_known_of_a_summand(compiling, sql, digits, signed, most):
    assert compiling.summand(sql)[1:] == (digits, signed, most)


@pytest.mark.parametrize(
    ("sql", "code", "words"),
    [
        ("md5(text_a)", "0A000", "md5"),
        ("regexp_replace(text_a, 'a', 'b', 'x')", "0A000", "option of regexp_replace"),
        ("regexp_replace(text_a, '[z-a]', 'b')", "2201B", "invalid regular expression"),
        ("substring(text_a || text_b FROM 'a+')", "0A000", "made longer"),
        ("substring(numeric_a::text FROM '0+')", "0A000", "another type"),
        ("substring(text_a FROM '.*a.{90}c|.')", "54000", "too long on one row"),
        ("format('%I', text_a)", "0A000", "format"),
        ("to_date(text_a, 'DD Mon YYYY')", "0A000", "to_date"),
        (r"text_a ~ '(a*)\1'", "0A000", "regular expression"),
        ("text_a ~ '(a+)+b'", "0A000", "repeat of a repeat"),
        ("text_a ~ '(?=a)b'", "0A000", "regular expression"),
        ("text_a ~ '[ab]{200}'", "0A000", "so many parts"),
        ("text_a ~ '[z-a]'", "2201B", "invalid regular expression"),
        ("text_a ~ text_b", "0A000", "pattern"),
        ("text_a LIKE text_b", "0A000", "pattern"),
        ("text_a LIKE 'a\\'", "22025", "escape character"),
        ("text_a LIKE repeat('%a', 200)", "0A000", "pattern"),
        ("repeat(text_a, 100)", "0A000", "this long"),
        ("lpad(text_a, int4_a)", "0A000", "this long"),
        ("replace(replace(text_a, 'a', 'aaaaaaaaa'), 'a', 'aaaaaaaaa')", "0A000", "this long"),
        ("round(numeric_a, 10000)", "0A000", "number of places"),
        ("float8_a::text", "0A000", "cast from float8"),
        ("to_char(date_a, 'TZ')", "0A000", "TZ"),
        ("date_trunc('fortnight', timestamp_a)", "22023", "fortnight"),
        ("timestamp_a AT TIME ZONE 'Mars/Olympus'", "22023", "Mars"),
        ("timestamp_a AT TIME ZONE 'MSK'", "0A000", "MSK"),
        ("posix < plain", "0A000", "collations"),
        ("lower(posix || plain)", "0A000", "collations"),
        ("+".join(["int4_a"] * 150), "54001", "nested too deeply"),
        (" OR ".join(f"text_a ~ 'a{i}'" for i in range(33)), "54000", "too long on one row"),
    ],
    ids=lambda value: value[:40],
)
def test_refusals(compiling, sql, code, words):
    with pytest.raises(Error, match=words) as caught:
        compiling.value(sql)
    assert caught.value.sqlstate == code
    assert caught.value.hint or code.startswith("22")


def test_no_search_under_a_non_deterministic_collation(compiling):
    expr, total = compiling.folded("position('a' IN posix)")
    [source] = expr.columns
    caseless = column(replace(source, domain=replace(source.domain, bytewise=False)))
    with pytest.raises(Error, match="non-deterministic"):
        total.value(expr.replaced(lambda node: caseless if node.op == "column" else None))


def test_a_collated_list_reads_as_its_listed_values(compiling, scanning):
    expr, total = compiling.folded("size")
    collated = replace(expr.value, domain=replace(expr.value.domain, bytewise=False))
    assert set(scanned(scanning, total.value(column(collated)))) == {"a", "abc", None}


def test_a_zone_that_the_source_lacks_fails_with_no_row(compiling, scanning):
    expr = compiling.value("timestamp_a AT TIME ZONE 'Europe/Oslo'")
    lacking = expr.replaced({const("Europe/Oslo", "text"): const("Mars/Olympus", "text")}.get)
    with pytest.raises(psycopg.DataError):
        query = f"SELECT {to_sql(lacking)} FROM public.hostile AS root LIMIT 0"
        scanning.execute(qualify(query).encode())


def test_the_time_zone_is_part_of_the_expression(hostile):
    def canonical(zone):
        expr = Compiling(hostile, timezone=zone).value("timestamptz_a::date - int4_a / int4_b")
        return json.dumps(expr.canonical())

    assert canonical("Europe/Oslo") == canonical("Europe/Oslo") != canonical("Asia/Tokyo")


def test_work_that_the_arms_of_a_guard_share_counts_once(compiling):
    compiling.value("exp(numeric_a) + power(numeric_a, numeric_b)")
    with pytest.raises(Error, match="too long on one row"):
        compiling.value("exp(numeric_a) + exp(numeric_a) + exp(numeric_b)")


def test_types_spare_guards(compiling):
    assert "CASE" not in to_sql(compiling.summand("int2_a * price_a * (1 - price_b)").expr)


def test_nested_guards_do_not_multiply_the_sql(compiling, scanning):
    sql = "float8_a"
    for _ in range(25):
        sql = f"float8_b / ({sql} + 1)"
    expr = compiling.value(sql)
    assert expr.size < 5000 and any(scanned(scanning, expr))


def test_a_public_column_is_read_as_it_is_stored(compiling):
    expr, total = compiling.folded("size")
    observed = replace(expr.value, from_data=True)
    more = replace(observed, domain=Listed("text", ("a", "abc", "z")))
    assert total.value(column(observed)) == total.value(column(more))
    assert total.value(column(more)).value.domain == Open("text", True)


@pytest.mark.slow
def test_the_shops_expressions_compile(open_shop, tmp_path):
    compiled = 0
    with dprovdb.open(write_config(tmp_path, **open_shop)) as database:
        for sql in cases("shop_open"):
            blocks, folded, total = Compiling(database).blocks(sql)
            for block in blocks:
                values = [output.aggregate.value for output in block.outputs]
                for expr in map(folded, filter(None, [*block.where, *block.keys, *values])):
                    assert total.value(expr).type == expr.type
                    compiled += bool(to_sql(total.value(expr)))
    assert compiled > 30
