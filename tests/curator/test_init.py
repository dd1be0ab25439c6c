import os
import re
import subprocess
from datetime import date, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dprovdb
from dprovdb import config
from dprovdb.config.document import parse
from dprovdb.curator.draft import quoting
from tests.support.proxy import command

SHOP = r"""
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE DOMAIN percent AS int CHECK (VALUE BETWEEN 0 AND 100);
CREATE DOMAIN pass AS percent CHECK (VALUE >= 50);
CREATE DOMAIN size AS varchar(2) CHECK (VALUE IN ('S', 'M', 'L'));
CREATE TABLE customers (
    number int PRIMARY KEY, ticket bigserial, badge text UNIQUE, "eMail" text, "lastName" text,
    device uuid, notes jsonb, tags text[], paid int, email boolean, income int, town text);
CREATE TABLE stock (
    owner int REFERENCES customers, shelf int, day date CHECK (day >= '2020-01-01'),
    PRIMARY KEY (shelf, day));
CREATE TABLE keys (id int PRIMARY KEY);
CREATE TABLE "a.b" (x int);
CREATE TABLE parted (flag bool) PARTITION BY LIST (flag);
CREATE TABLE part PARTITION OF parted DEFAULT;
CREATE VIEW flags AS TABLE parted;
CREATE SCHEMA "Odd: #1";
CREATE TABLE "Odd: #1"."it's {50%}" (
    "null" bool, "<<" bool, U&"two\000Alines: #" bool, "${HOME}" bool, "a""b\" bool, "größe" bool,
    "- x" text CHECK ("- x" IN ('NO', '010', 'null', '~', '', ' a ', 'a, b', 'it''s', '"', '\',
        '${HOME}', '$${X}', '#', '*x', E'a\nb', U&'\2028', 'é', '😀', '“q”', ')', 'OR', '-')));
"""
AWKWARD = ("NO", "010", "null", "~", "", " a ", "a, b", "it's", '"', "\\", "${HOME}", "$${X}", "#")
AWKWARD += ("*x", "a\nb", "\u2028", "é", "😀", "“q”", ")", "OR", "-")

UNKNOWN = "min: FILL_IN, max: FILL_IN, step: 1"
# A column's definition, with @ for its name, and the domain that is drafted for it.
DOMAINS = {
    "int CHECK (@ BETWEEN 0 AND 120)": "min: 0, max: 120, step: 1",
    "int CHECK (@ > -5 AND 10 > @)": "min: -4, max: 9, step: 1",
    "int CHECK (@ >= 0) CHECK (@ >= 3) CHECK (@ <= 9.5)": "min: 3, max: 9, step: 1",
    "int CHECK (@ IS NULL OR @ BETWEEN 1 AND 5)": "min: 1, max: 5, step: 1",
    "smallint CHECK (@ BETWEEN 0 AND 99999)": "min: 0, max: 32767, step: 500",
    "bigint CHECK (@ BETWEEN 0 AND 5000000000)": "min: 0, max: 5000000000, step: 50000000",
    "numeric(8, 2) CHECK (@ > 0 AND @ <= 500)": "min: 0, max: 500, step: 5",
    "numeric(3, 1) CHECK (@ >= -1.25 AND @ < 100)": "min: -1.2, max: 99.9, step: 2",
    "numeric(5, -2)": "min: FILL_IN, max: FILL_IN, step: 100",
    "float8 CHECK (@ BETWEEN 0 AND 1)": "min: 0, max: 1, step: 0.01",
    "real CHECK (@ > -0.5 AND @ < 'Infinity')": "min: -0.5, max: FILL_IN, step: 1",
    "date CHECK (@ >= '2020-01-01' AND @ < '2021-01-01')": (
        "min: 2020-01-01, max: 2020-12-31, step: 1 day"
    ),
    "timestamptz CHECK (@ BETWEEN '2020-01-01 00:00+01' AND '2021-01-01 00:00Z')": (
        'min: "2019-12-31 23:00:00+00:00", max: "2021-01-01 00:00:00+00:00", step: 1 day'
    ),
    "timestamp CHECK (@::date <= '2020-12-31' AND @ < now())": UNKNOWN + " day",
    "percent": "min: 0, max: 100, step: 1",
    "pass CHECK (@ < 90)": "min: 50, max: 89, step: 1",
    "size": "values: [S, M, L]",
    "size CHECK (@ IN ('L', 'M', 'XL'))": "values: [M, L]",
    "char(3) CHECK (@ IN ('a', 'a ', 'b', NULL))": 'values: ["a ", b]',
    "text CHECK (@ = 'a' OR @ = 'b' OR @ IS NULL)": "values: [a, b]",
    """text CHECK (@ = ANY ('{a,"b c",NULL}'))""": 'values: [a, "b c"]',
    "int CHECK (@ IN (1, -2, 30))": "values: [1, -2, 30]",
    "mood": "",
    "mood CHECK (@ IN ('glad'))": "values: [glad]",
    "boolean": "",
    "int CHECK (@ < 0 OR @ > 9)": UNKNOWN,
    "int CHECK (NOT (@ > 9))": UNKNOWN,
    "int CHECK (abs(@) < 9 AND @ + 1 > 0 AND @ <> 3 AND -@ < 4)": UNKNOWN,
    "int CHECK (@ > c0 AND c0 < 200)": UNKNOWN,
    "int CHECK (CASE WHEN c0 > 1 THEN @ > 3 ELSE @ < 0 END)": UNKNOWN,
    "text CHECK (@ NOT IN ('a', 'b') AND length(@) = 2 AND @ > 'a')": "values: FILL_IN",
    "text CHECK (@ IN ('a', lower('B')))": "values: FILL_IN",
}

PEOPLE = """
CREATE TABLE people AS SELECT
    17 + i % 70 AS age,
    CASE i WHEN 1 THEN 987654321 ELSE 12345 + i * 37 END AS income,
    CASE WHEN i < 50 THEN 'NaN' WHEN i < 99 THEN 'Infinity' ELSE i % 93 / 100.0 END::float8 AS risk,
    (60 + i % 399 / 10.0)::numeric(3, 1) AS score,
    CASE WHEN i < 30 THEN 'infinity' ELSE date '2021-03-14' + i % 500 END AS joined,
    timestamp '2021-03-14 10:00' + i * interval '1 hour' AS seen,
    CASE WHEN i < 20 THEN 'Tinytown' WHEN i % 3 = 0 THEN 'Oslo' ELSE 'Tromsø' END AS town,
    'remark ' || i AS remark,
    CASE WHEN i < 30 THEN i END AS seldom,
    'Ann' AS first_name,
    5 + i % 30 AS hours
FROM generate_series(1, 2000) i;
ALTER TABLE people ADD CHECK (hours >= 1)
"""


@pytest.fixture(scope="module")
def shop(source, database):
    columns = (f"c{i} {each.replace('@', f'c{i}')}" for i, each in enumerate(DOMAINS))
    return source.url(database(f"{SHOP} CREATE TABLE typed ({', '.join(columns)})"))


@pytest.fixture
def save(tmp_path, monkeypatch):
    def save(text, url):
        monkeypatch.setenv("DPROVDB_SOURCE", url)
        monkeypatch.setenv("ALICE_PASSWORD", "alice")
        (tmp_path / "draft.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "draft.yaml"

    return save


def without_unfilled(text):
    return re.sub(r".*: FILL_IN.*\n", "", text)


def test_domains_come_from_types_and_constraints(cli, shop):
    drafted = re.findall(r"^ +c\d+: \{(.*)\}  #", cli("init", shop, "--table", "typed").out, re.M)
    assert dict(zip(DOMAINS, drafted, strict=True)) == DOMAINS


def test_identifiers_are_left_out_with_a_reason(cli, shop):
    draft = cli("init", shop).out
    assert dict(re.findall(r"# (\S+) is left out: (.*)", draft)) == {
        "public.a.b": "its name cannot be configured",
        "number": "it is the primary key",
        "ticket": "it is a serial number",
        "badge": "it is unique",
        "eMail": "its name suggests an identifier",
        "lastName": "its name suggests an identifier",
        "device": "a uuid is an identifier",
        "notes": "its type, jsonb, is not supported",
        "tags": "its type, text[], is not supported",
        "id": "it is the primary key",
        "owner": "it is a foreign key",
        "shelf": "it is part of a key",
    }


def test_an_unfilled_draft_fails_and_names_each_line_once(cli, shop, save):
    draft = cli("init", shop, "--table", "customers", "--table", "public.stock").out
    ran = cli("check", save(draft, shop))
    unfilled = [n for n, line in enumerate(draft.split("\n"), 1) if ": FILL_IN" in line]
    assert (ran.code, len(unfilled)) == (2, 4)
    assert re.findall(r"yaml:(\d+): .*replace FILL_IN.*delete", ran.err) == list(map(str, unfilled))
    assert len(ran.err.splitlines()) == 4


def test_deleting_the_unfilled_lines_leaves_a_draft_that_serves(cli, shop, save):
    draft = cli("init", shop).out.replace("01-01, max: FILL_IN", "01-01, max: 2020-12-31")
    path = save(without_unfilled(draft), shop)
    tables = config.load(path).tables
    assert list(tables) == ["customers", "keys", "parted", "stock", "typed", "Odd: #1.it's {50%}"]
    odd = tables["Odd: #1.it's {50%}"].columns
    assert list(odd) == ["null", "<<", "two\nlines: #", "${HOME}", 'a"b\\', "größe", "- x"]
    assert odd["- x"].values == AWKWARD
    with dprovdb.open(path) as db:
        assert len(db.ask("alice", "SELECT count(*) FROM keys").rows) == 1
        sql = """SELECT "- x", count(*) FROM "Odd: #1"."it's {50%}" GROUP BY 1"""
        assert {value for value, _ in db.ask("alice", sql).rows} - {None} == set(AWKWARD)


@given(st.text("".join(AWKWARD) + "\t\r\x1b\x7f\x85\xa0\ufeff\U000e0001:?&!|%@[]=", max_size=8))
def test_any_text_is_read_back_as_it_was(text):
    line = f"{quoting.key(text)}: {{values: [{quoting.value(text)}]}}"
    assert parse("draft", line).data == {text: {"values": [text]}}
    assert len(line.splitlines()) == 1


def test_no_row_is_read_unless_asked(cli, source, database):
    name = database(f"""{PEOPLE};
        CREATE ROLE drafter LOGIN; GRANT SELECT ON people TO drafter;
        CREATE TABLE hidden (x int);
        CREATE FUNCTION trip() RETURNS bool LANGUAGE plpgsql AS $$BEGIN RAISE 'Tinytown'; END$$;
        ALTER TABLE people ENABLE ROW LEVEL SECURITY;
        CREATE POLICY tripwire ON people USING (public.trip())""")
    url = source.url(name).replace("postgres@", "drafter:s3cret@")
    ran = cli("init", url)
    assert ran.code == 0 and "hours: {min: 1, max: FILL_IN" in ran.out
    assert "hidden" not in ran.out and "s3cret" not in ran.out + ran.err

    tripped = cli("init", url, "--from-data")
    assert (tripped.code, tripped.out) == (1, "")
    assert "P0001" in tripped.err and "Tinytown" not in tripped.err


def test_from_data_suggests_nothing_rare(cli, source, database, save):
    url = source.url(database(PEOPLE))
    draft = cli("init", url, "--from-data").out
    assert "WARNING" in draft and "private rows" in draft
    assert not re.search("Tinytown|remark 1|987654321|Ann", draft)
    assert re.findall(r"(\w+): \{\w+: FILL_IN", draft) == ["remark", "seldom"]

    path = save(without_unfilled(draft), url)
    columns = config.load(path).tables["people"].columns
    assert {
        name: column.values or (column.min, column.max) for name, column in columns.items()
    } == {
        "age": (10, 90),
        "income": (10_000, 90_000),
        "risk": (0, 1),
        "score": (60, Decimal("99.9")),
        "joined": (date(2021, 1, 1), date(2022, 12, 31)),
        "seen": (datetime(2021, 1, 1), datetime(2021, 12, 31, 23, 59, 59)),
        "town": ("Oslo", "Tromsø"),
        "hours": (1, 35),
    }
    assert (columns["income"].step, columns["risk"].step) == (1000, Decimal("0.01"))
    assert len(re.findall(r"\}  # .*FROM PRIVATE ROWS", draft)) == len(columns)
    assert cli("check", path).code == 0


def test_a_view_is_drafted_when_named(cli, shop):
    assert "  flags:\n    columns:\n      flag: {}" in cli("init", shop, "--table", "flags").out


def test_mistakes_are_named(cli, source, shop, database):
    ran = cli("init", shop, "--table", "custmers")
    assert ran.code == 2 and "`customers`" in ran.err
    ran = cli("init", source.url(database("SELECT")))
    assert ran.code == 2 and "no table" in ran.err
    ran = cli("init", "password=s3cret")
    assert ran.code == 2 and "postgresql://" in ran.err and "s3cret" not in ran.err


@pytest.mark.parametrize("password", ["s3cret@s3cret", "s3cret/s3cret", "s3cret%zz"])
def test_a_password_that_breaks_the_url_is_not_shown(cli, shop, password):
    ran = cli("init", shop.replace("postgres@", f"postgres:{password}@"))
    assert ran.code == 1 and "password" in ran.err and "s3cret" not in ran.err


def test_the_draft_is_utf8_in_any_locale(shop):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    ran = subprocess.run(command("init", shop), capture_output=True, env=environment, check=True)
    assert "größe: {}" in ran.stdout.decode()
