"""What `check` says of lists of values."""

import pytest
from psycopg.sql import Literal

from dprovdb.curator import naming
from dprovdb.curator.check import check
from tests.support.proxy import write_config

# What is listed, what the rows have, and how the warning shows the two and their difference.
MISSES = [
    ("oslo", "Oslo", '"oslo"', '"Oslo"', "letter case"),
    ("Malmo", "Malmö", '"Malmo"', r'"Malmö" ("Malm\xf6")', "accents"),
    ("UMEA", "Umeå", '"UMEA"', r'"Umeå" ("Ume\xe5")', "letter case and accents"),
    ("Caf\xe9", "Cafe\u0301", '"Caf\xe9" ("Caf\\xe9")', '"Cafe\u0301" ("Cafe\\u0301")', "Unicode form"),
    ("New York", "New\xa0York", '"New York"', r'"New\xa0York"', "spaces"),
    ("Lund\u200b", "Lund", r'"Lund\u200b"', '"Lund"', "invisible characters"),
    ("Vejle", " Vejle\t", '"Vejle"', r'" Vejle\t"', "spaces"),
    ("St Mary's", "St Mary\u2019s", '"St Mary\'s"', '"St Mary\u2019s" ("St Mary\\u2019s")', "quotes or dashes"),
    ("10-19", "10\u201319", '"10-19"', '"10\u201319" ("10\\u201319")', "quotes or dashes"),
    ("Bregen", "Bergen", '"Bregen"', '"Bergen"', "spelling"),
]  # fmt: skip

FILE = """\
source: {url}
state: state
privacy: {{epsilon: 1, unit: people.n}}
analysts: {{alice: {{privilege: 10, password: "${{PASSWORD}}"}}}}
tables:
  people: {{columns: {{{people}}}}}
  visits:
    max_rows: 2
    references: {{x: people.n, y: wards.n}}
    columns: {{{visits}}}
  wards: {{public: true, columns: {{name: {{values: [A, B]}}}}}}
"""


@pytest.fixture(scope="module")
def url(source, database):
    towns = Literal([stored for _, stored, *_ in MISSES]).as_string()
    name = database(f"""
        CREATE TABLE wards AS SELECT * FROM (VALUES (0, 'A'), (1, 'B')) AS t(n, name);
        CREATE TABLE people AS SELECT i AS n, ({towns}::text[])[1 + i % 10] AS town,
            'b' || i AS badge, 'Ann' AS "firstName", 'a@example.org' AS reach, 'yes' AS member,
            'Basic' AS plan_name, (ARRAY[0, 1, 1000, 2500, 1.5])[1 + i % 5]::numeric(6, 2) AS fee,
            (ARRAY['under 1,000', 'Washington, DC'])[1 + i % 2] AS band, 'ab'::char(4) AS padded
        FROM generate_series(1, 100) i;
        ALTER TABLE people ADD UNIQUE (badge);
        CREATE TABLE visits AS SELECT CASE WHEN i <= 50 THEN 1 ELSE i % 100 END AS x, i % 2 AS y,
            CASE WHEN i <= 50 THEN 'his' ELSE 'usual' END AS kind,
            CASE WHEN i = 1 THEN 'Tromsø' ELSE 'remark ' || i / 2 END AS remark
        FROM generate_series(1, 9000) i""")
    return source.url(name)


@pytest.fixture
def file(url, tmp_path, monkeypatch):
    def file(people="", visits=""):
        monkeypatch.setenv("PASSWORD", "alice")
        (path := tmp_path / "file.yaml").write_text(
            FILE.format(url=url, people=people, visits=visits)
        )
        return path

    return file


def warned(path):
    found = {}
    for each in check(path).warnings:
        if each.key.endswith(".values"):
            found.setdefault(each.key.split(".")[-2], []).append(each.message)
    return found


def test_each_near_miss_is_shown_so_that_it_can_be_seen(url, tmp_path):
    tables = {"people": {"columns": {"town": {"values": ["Paris", *(m[0] for m in MISSES)]}}}}
    assert set(warned(write_config(tmp_path, url, tables=tables))["town"]) == {
        '"Paris" matches no row',
        *(
            f"{listed} matches no row. The nearest is {stored}, in 10 rows, which differs in {way}"
            for _, _, listed, stored, way in MISSES
        ),
    }


def test_a_comma_that_cuts_a_value_is_named(file):
    lists = "fee: {values: [1,000, 2,500, 7]}, band: {values: [under 1,000, Washington, DC]}"
    assert warned(file(lists)) == {
        "fee": [
            '1,000 is read as 2 values, "1" and "000". Write a number without commas',
            '2,500 is read as 2 values, "2" and "500". Write a number without commas',
            '"7.00" matches no row',
        ],
        "band": [
            'under 1,000 is read as 2 values, "under 1" and "000". If it is one, put it in quotes',
            'Washington, DC is read as 2 values, "Washington" and "DC". If it is one, put it in quotes',
        ],
    }


def test_thousands_that_repeat_a_piece_are_refused_with_the_cause(file, cli):
    ran = cli("check", file("fee: {values: [1,000, 2,000]}"))
    assert ran.code == 2 and "write 1,000 as 1000" in ran.err


def test_a_near_miss_in_one_row_is_found_among_many_values(file, cli):
    ran = cli("check", file(visits="remark: {values: [Tromso]}"))
    assert ran.code == 0 and 'The nearest is "Tromsø" ("Troms\\xf8"), in 1 row' in ran.err
    assert ran.err.endswith("is exact, so keep it to yourself.\n")


def test_a_list_that_gives_people_away_is_named_and_no_other(file):
    people = (
        "n: {values: [1]}, badge: {values: [b1]}, firstName: {values: [Ann]},"
        " reach: {values: [a@example.org]}, member: {values: [yes]}, plan_name: {values: [Basic]},"
        " padded: {values: [ab]}, fee: {values: [0,1,1000]}"
    )
    visits = "x: {values: [1]}, y: {values: [0, 1]}, kind: {values: [his, usual]}"
    found = warned(file(people, visits))
    assert {name: message.partition(". Analysts")[0] for name, [message] in found.items()} == {
        "n": "this is privacy.unit, so each value names a person",
        "badge": "this column is unique, so each value is one person's",
        "firstName": "the column's name suggests people's names, identifiers or contact details",
        "reach": "these look like people's email addresses",
        "x": "this is a key of people, which is protected, so each value is one person's",
        "kind": 'fewer than 5 people have "his"',
    }


def test_the_examples_raise_no_false_alarm(source, tmp_path, adult_file):
    [(name, [message])] = warned(write_config(tmp_path, source.url())).items()
    assert name == "native_country"
    assert message.startswith('fewer than 5 rows have "Holand-Netherlands".')


def test_names_of_columns():
    personal = [
        "name",
        "c_name",
        "Surname",
        "patient_name",
        "eMail",
        "phone2",
        "user_id",
        "o_custkey",
    ]
    other = ["product_name", "user_type", "email_domain", "store_id", "relationship", "paid"]
    assert list(filter(naming.is_personal, personal + other)) == personal
