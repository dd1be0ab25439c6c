"""Text is compared and sorted as the source does it, or else someone is told."""

from dataclasses import replace
from unittest.mock import patch

import psycopg
import pytest

import dprovdb
from dprovdb.curator.check import check
from dprovdb.errors import ConfigError
from dprovdb.server import mirror_setup
from dprovdb.sources.postgres.source import PostgresSource
from tests.support.proxy import EXACT, Proxy
from tests.support.quick_start import OTHER_BUILD

WORDS = ["apple", "Zebra", "Ärger", "banana", "Banana", "ßig", "Igor", "a10", "a2", "yak"]
ORDERS = f"""
CREATE SCHEMA other;
CREATE COLLATION other.numbers (provider = icu, locale = 'tr-u-kn', rules = '&a < y');
CREATE DOMAIN swedish AS varchar(9) COLLATE "sv-x-icu";
CREATE TABLE words (plain text, own text COLLATE other.numbers, swede swedish, c text COLLATE "C");
INSERT INTO words SELECT w, w, w, w
FROM unnest(ARRAY{WORDS}) WITH ORDINALITY t(w, n), generate_series(1, n);
CREATE TABLE open AS SELECT DISTINCT * FROM words"""
NAMES = ("plain", "own", "swede", "c")
ORDERED = {
    "words": {"columns": {name: {"values": WORDS} for name in NAMES}},
    "open": {"public": True},
}
ICU = "LOCALE_PROVIDER icu ICU_LOCALE 'en-US' ICU_RULES '&z < b'"
SORTING = [
    "SELECT {0}, count(*) FROM {1} GROUP BY 1 ORDER BY 1 LIMIT 6",
    "SELECT {0} || '!', rank() OVER (ORDER BY {0} DESC) FROM {1} GROUP BY {0} ORDER BY 2",
    "SELECT DISTINCT {0} FROM {1} ORDER BY 1 DESC",
    "SELECT min({0}), max({0}), min({0}) < 'B', upper(max({0})) FROM {1}",
    "SELECT count(*) FROM {1} WHERE {0} < 'b'",
    "SELECT count(*) FROM {1} WHERE greatest({0}, 'c') = 'c' OR {0} BETWEEN 'Y' AND 'Z'",
    "SELECT string_agg(w, ',' ORDER BY w) FROM (SELECT {0} AS w FROM {1} GROUP BY 1) t",
]
CASING = [
    "SELECT upper({0}), lower({0}), count(*) FROM {1} GROUP BY 1, 2 ORDER BY 1, 2",
    "SELECT count(*) FROM {1} WHERE {0} ILIKE 'ä%' OR {0} ILIKE 'i%'",
]
NAMING = [
    'SELECT {0} FROM {1} GROUP BY 1 HAVING {0} > \'B\' COLLATE "C" ORDER BY {0} COLLATE "C"',
    "SELECT count(*) FROM {1} WHERE {0} COLLATE other.numbers < 'a3'",
]

BLIND = """
CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE people (name text COLLATE any_case PRIMARY KEY);
INSERT INTO people VALUES ('Ann'), ('Bob');
CREATE TABLE towns (town text COLLATE any_case PRIMARY KEY, kind text COLLATE any_case);
INSERT INTO towns VALUES ('Oslo', 'Port'), ('Bergen', 'PORT'), ('Hamar', 'inland');
CREATE TABLE votes (name text COLLATE any_case, town text COLLATE any_case,
    word text COLLATE any_case, code char(4) COLLATE any_case, exact text);
INSERT INTO votes SELECT (ARRAY['ann', 'ANN', 'bob'])[1 + i % 3],
    (ARRAY['OSLO', 'bergen', 'hamar', 'Oslo'])[1 + i % 4],
    (ARRAY['Yes', 'yes', 'YES', 'no', 'No'])[1 + i % 5], (ARRAY['a', 'A ', 'b'])[1 + i % 3], 'port'
FROM generate_series(1, 60) i"""
VOTE = {"word": {"values": ["Yes", "No", "no"]}, "code": {"values": ["a", "B"]}}
VOTES = {
    "towns": {"public": True},
    "votes": {
        "references": {"town": "towns.town"},
        "columns": VOTE | {"exact": {"values": ["port"]}},
    },
}


def bundled():
    return patch.object(mirror_setup, "installations", list)


def same(database, truth, sql):
    ours = database.ask("alice", sql, error=1e-4, threshold=1).rows
    assert ours == truth.execute(sql).fetchall(), sql


def test_a_columns_own_collation_needs_no_icu(source, configured):
    sql = f"""CREATE COLLATION bytes (locale = 'C');
        CREATE TABLE words AS SELECT w COLLATE bytes AS c, w COLLATE pg_unicode_fast AS whole
        FROM unnest(ARRAY{WORDS}) w"""
    tables = {"words": {"columns": {"c": {"values": WORDS}, "whole": {"values": WORDS}}}}
    truth, path = configured(source, sql, tables)
    with dprovdb.open(path) as database:
        for query in SORTING + CASING:
            for name in ("c", "whole"):
                same(database, truth, query.format(name, "words"))


@pytest.fixture(scope="module")
def ordered(icu_source, configured):
    return configured(icu_source, ORDERS, ORDERED, ICU)


def test_order_and_letter_case_are_the_sources(ordered):
    truth, path = ordered
    verdict = check(path)
    assert OTHER_BUILD in verdict.mirror
    assert not [each for each in verdict.warnings if "collation" in each.message]
    with dprovdb.open(path) as database:
        for query in SORTING + CASING + NAMING:
            for name in NAMES:
                for table in ("words", "words", "open"):  # a repeat may take a fast path
                    same(database, truth, query.format(name, table))


def test_everyone_is_told_when_the_mirror_lacks_a_collation(ordered, monkeypatch):
    _, path = ordered
    with bundled():
        told = [each.message for each in check(path).warnings if "collation" in each.message]
    for name, message in zip(("en-US", "numbers", "sv-x-icu"), told, strict=True):
        assert name in message and "mirror.binaries" in message

    monkeypatch.delenv("DPROVDB_TEST_POSTGRES")
    proxy, heard = Proxy(path), []
    try:
        with proxy.connect(options=EXACT) as alice:
            alice.add_notice_handler(lambda notice: heard.append(notice.severity))

            def warns(sql):
                heard.clear()
                alice.execute(sql)
                return heard.count("WARNING")

            for name in NAMES:
                for query in SORTING:
                    assert warns(query.format(name, "open")) == (name != "c"), (query, name)
                for _ in range(3):
                    assert warns(SORTING[0].format(name, "words")) == (name != "c")
                assert not warns(f"SELECT {name}, count(*) FROM words GROUP BY 1 ORDER BY 2")
                assert not warns(
                    f"SELECT * FROM open WHERE {name} = 'a' ORDER BY {name} COLLATE \"C\""
                )
            assert warns("SELECT upper(own) FROM open") and not warns(
                "SELECT upper(plain) FROM open"
            )
            for sql in (
                "SELECT t FROM (SELECT plain FROM open) t ORDER BY t",
                "SELECT max(t) FROM open t",
                "SELECT plain FROM open ORDER BY to_jsonb(plain)",
                "SELECT plain FROM open WHERE to_jsonb(plain) < '\"b\"'",
                "SELECT plain FROM open WHERE text_lt(plain, 'b')",
                "SELECT text_larger(plain, 'b') FROM open",
            ):
                assert warns(sql), sql
            assert not warns("SELECT to_jsonb(t), t = t FROM open t ORDER BY (c, length(plain))")
            for test in ("({}, 1) < ('b', 2)", "ARRAY[{}] < ARRAY['b']", "text_lt({}, 'b')"):
                sql = f"SELECT count(*) FROM words WHERE {test}"
                with pytest.raises(psycopg.errors.FeatureNotSupported, match="sorts plain by"):
                    alice.execute(sql.format("plain"))
                assert not warns(sql.format('plain COLLATE "C"')) and not warns(sql.format("c"))
            alice.execute("SELECT count(*) FROM words WHERE (length(plain), c) < (4, 'b')")
            assert not warns("SELECT format_type(oid, NULL) FROM pg_type ORDER BY 1")
        assert "as bundled" in proxy.log and "lacks the source's collation" in proxy.log
    finally:
        proxy.stop()


def test_a_collation_of_the_same_name_that_sorts_otherwise_is_noticed(ordered, monkeypatch):
    types = PostgresSource.types

    def without_rules(self, tables):
        found = types(self, tables)
        return replace(found, locale={k: v for k, v in found.locale.items() if k != "ICU_RULES"})

    monkeypatch.setattr(PostgresSource, "types", without_rules)
    [told] = [each.message for each in check(ordered[1]).warnings if "collation" in each.message]
    assert 'another version of the source\'s collation "en-US"' in told


def test_equality_is_the_columns_own(icu_source, configured):
    truth, path = configured(icu_source, BLIND, VOTES)
    with dprovdb.open(path) as database:
        for sql in (
            "SELECT count(*) FROM votes WHERE word = 'yes'",
            "SELECT count(*) FROM votes WHERE word = 'NO'",
            "SELECT count(*) FROM votes WHERE word IN ('YES', 'maybe') AND code = 'A'",
            "SELECT count(*) FROM votes WHERE word <> 'nO' OR code NOT IN ('b  ')",
            "SELECT count(*) FROM votes WHERE word LIKE 'y%' OR word IS NULL",
            "SELECT count(*) FROM votes WHERE word COLLATE \"C\" = 'no'",
            "SELECT lower(word), word = 'YES', count(*) FROM votes GROUP BY word ORDER BY word",
            "SELECT count(DISTINCT word), count(DISTINCT code) FROM votes",
            "SELECT count(*) FROM (SELECT DISTINCT word FROM votes) t WHERE word = 'NO'",
            "SELECT lower(kind), count(*) FROM votes JOIN towns USING (town) GROUP BY kind ORDER BY 1",
            "SELECT count(*) FROM votes WHERE exact = (SELECT kind FROM towns WHERE town = 'oslo')",
            "SELECT count(*), count(DISTINCT kind) FROM towns WHERE kind = 'port'",
        ):
            same(database, truth, sql)
    with bundled(), pytest.raises(ConfigError) as refusal:
        check(path)
    assert {each.key for each in refusal.value.problems} >= {
        "tables.votes.columns.word",
        "tables.towns.columns.kind",
    }
    assert all("non-deterministic" in each.message for each in refusal.value.problems)


def test_a_person_is_one_however_their_key_is_spelt(icu_source, configured):
    votes = {"max_rows": 7, "references": {"name": "people.name"}, "columns": {}}
    tables = {"people": {"columns": {}}, "votes": votes}
    truth, path = configured(icu_source, BLIND, tables, unit="people.name")
    with bundled(), dprovdb.open(path) as database:  # only the source compares these keys
        sql = "SELECT count(*), count(DISTINCT name) FROM votes"
        assert database.ask("alice", sql, error=1e-4).rows == [(14, 2)]

    truth.execute('ALTER TABLE people ALTER name TYPE text COLLATE "default"')
    with pytest.raises(ConfigError, match="do not agree on what is equal"):
        check(path)


def test_keys_whose_comparison_would_fail_are_refused(source, configured):
    sql = """CREATE TABLE codes (code text);
        CREATE TABLE trips (origin text COLLATE "C", goal text COLLATE "POSIX")"""
    references = {"origin": "codes.code", "goal": "codes.code"}
    tables = {"codes": {"public": True}, "trips": {"references": references, "columns": {}}}
    with pytest.raises(ConfigError, match="collations POSIX and C"):
        check(configured(source, sql, tables)[1])


def test_keys_that_no_scan_compares_may_differ(source, configured):
    sql = """CREATE TABLE codes AS SELECT 'a' AS code;
        CREATE TABLE trips AS SELECT 'a' COLLATE "C" AS code;
        CREATE TABLE stays AS SELECT 'a' COLLATE "POSIX" AS code"""
    coded = {"references": {"code": "codes.code"}, "columns": {}}
    truth, path = configured(
        source, sql, {"codes": {"public": True}, "trips": coded, "stays": coded}
    )
    with dprovdb.open(path) as database:
        for table in ("trips", "stays"):
            same(database, truth, f"SELECT count(*) FROM {table} JOIN codes USING (code)")


def test_citext_is_refused_by_name(icu_source, configured):
    sql = "CREATE EXTENSION citext; CREATE TABLE notes (tag citext)"
    _, path = configured(icu_source, sql, {"notes": {"columns": {"tag": {"values": ["a"]}}}})
    with pytest.raises(ConfigError, match="citext are not supported"):
        check(path)
