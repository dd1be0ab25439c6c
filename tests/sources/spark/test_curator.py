"""`dprovdb init` and `dprovdb check`, and the mapping of types and names."""

import pytest
import yaml

from dprovdb.curator import Misuse
from dprovdb.curator.check import check
from dprovdb.curator.draft import draft
from dprovdb.errors import ConfigError, Unavailable
from tests.support.compare import fetch
from tests.support.proxy import EXACT, write_config

# Spark's type, a value, PostgreSQL's type, and the value as PostgreSQL prints it in UTC.
TYPES = [
    ("tinyint", "-128", "smallint", "-128"),
    ("smallint", "7", "smallint", "7"),
    ("int", "7", "integer", "7"),
    ("bigint", "7", "bigint", "7"),
    ("float", "0.1", "real", "0.1"),
    ("double", "1e300", "double precision", "1e+300"),
    ("decimal(38, 36)", "1e-7", "numeric(38,36)", "0.0000001" + "0" * 29),
    ("string", "'é'", "text", "é"),
    ("string collate UTF8_LCASE", "'A'", "text", "A"),
    ("char(3)", "'a'", "character(3)", "a  "),
    ("varchar(5)", "'a '", "character varying(5)", "a "),
    ("boolean", "true", "boolean", "t"),
    ("date", "'0044-03-15'", "date", "0044-03-15"),
    ("timestamp_ltz", "'2024-01-01 12:00:00.5+02:00'", "timestamp with time zone", "2024-01-01 10:00:00.5+00"),
    ("timestamp_ntz", "'2024-01-01 12:00'", "timestamp without time zone", "2024-01-01 12:00:00"),
    ("date", "'10183-09-21'", "date", "10183-09-21"),
]  # fmt: skip


@pytest.fixture(scope="module")
def kinds(spark):
    columns = ", ".join(f"`C{i}` {type}" for i, (type, *_) in enumerate(TYPES))
    values = ", ".join(f"CAST({value} AS {type})" for type, value, *_ in TYPES)
    spark.run(
        f"CREATE TABLE kinds ({columns}, list array<int>, xmin int) USING parquet",
        f"INSERT INTO kinds SELECT {values}, array(1), 1",
        "CREATE VIEW some_kinds AS SELECT * FROM kinds",
    )


def test_each_type_has_its_counterpart(kinds, serve_spark):
    protected = {
        "C0": {"min": -200, "max": 200},
        "C6": {"min": -50, "max": 50, "step": "0.5"},
        "C8": {"values": ["a", "A"]},
        "C13": {"values": ["2024-01-01 10:00:00.5Z"]},
        "C14": {"values": ["2024-01-01 12:00"]},
    }
    proxy = serve_spark(tables={"kinds": {"public": True}, "some_kinds": {"columns": protected}})
    with proxy.connect(options=EXACT) as alice:
        declared = alice.execute(
            "SELECT format_type(atttypid, atttypmod) FROM pg_attribute"
            " WHERE attrelid = 'kinds'::regclass AND attnum > 0 ORDER BY attnum"
        )
        assert [type for (type,) in declared] == [type for _, _, type, _ in TYPES]
        texts = ", ".join(f'concat("C{i}")' for i in range(len(TYPES)))
        assert fetch(alice, f"SELECT {texts} FROM kinds")[1] == [tuple(t for *_, t in TYPES)]
        found = alice.execute(
            'SELECT "C8", min("C0"), count("C13"), count("C14") FROM some_kinds'
            ' WHERE "C6" = 1e-7 GROUP BY 1'
        )
        assert found.fetchall() == [("A", -128, 1, 1)]


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"kinds": {"columns": {"list": {"values": [1]}}}}, "type array are not supported"),
        ({"kinds": {"columns": {"c1": {"values": [1]}}}}, "the nearest is `C1`"),
        ({"Kinds": {"columns": {}}, "nowhere.kinds": {"columns": {}}}, "no such table.*\n.*no such table"),
    ],
)  # fmt: skip
def test_mistakes_are_named(kinds, spark, tmp_path, tables, said):
    with pytest.raises(ConfigError, match=said):
        check(write_config(tmp_path, spark.url, tables=tables))


def test_a_public_value_that_postgresql_cannot_hold_is_named(spark, tmp_path):
    spark.create("unfit", "word string", {"word": ["zero\0byte"]})
    with pytest.raises(ConfigError, match=r"tables\.unfit: has a value that PostgreSQL cannot"):
        check(write_config(tmp_path, spark.url, tables={"unfit": {"public": True}}))


def test_a_draft_lists_the_tables_of_every_database(kinds, examples, spark):
    text = draft(spark.url, [], False)
    tables = yaml.safe_load(text)["tables"].keys()
    assert {"adult", "kinds", "clinic.visits"} <= tables
    assert not {"some_kinds", "default.adult"} & tables
    assert "# list is left out: its type, array, is not supported" in text
    named = yaml.safe_load(draft(spark.url, ["some_kinds", "default.adult"], False))["tables"]
    assert list(named) == ["some_kinds", "default.adult"]
    with pytest.raises(Misuse, match="no table `Adult`"):
        draft(spark.url, ["Adult"], False)


def test_a_draft_from_the_data_is_that_of_postgresql(examples, spark, source):
    ours, theirs = (draft(url, ["clinic.visits"], True) for url in (spark.url, source.url("twin")))
    assert "FROM PRIVATE ROWS" in ours.splitlines()[-1]
    assert ours == theirs


def test_check_counts_what_postgresql_counts(examples, spark, source, tmp_path):
    ours, theirs = (
        check(write_config(tmp_path, url, tables=examples)).cuts
        for url in (spark.url, source.url("twin"))
    )
    assert len(ours["awkward"]) > 20
    assert ours == theirs


def test_check_counts_what_caps_cut(spark, tmp_path):
    spark.create("members", "id long", {"id": [1, 2]})
    spark.create("posts", "member long", {"member": [1, 1, 1, 1, 2, 3, None]})
    posts = {"max_rows": 2, "references": {"member": "members.id"}, "columns": {}}
    tables = {"members": {"columns": {}}, "posts": posts}
    path = write_config(tmp_path, spark.url, tables=tables, privacy={"unit": "members.id"})
    verdict = check(path)
    assert "max_rows: 2 cuts 2 rows (28.6%), from 1 of the people" in verdict.cuts["posts"]
    spark.write("members", {"id": [2]}, file="more")
    with pytest.raises(ConfigError, match=r"members\.id repeats a value"):
        check(path)


def test_keys_that_spark_would_round_to_compare_are_refused(spark, tmp_path):
    spark.run(
        "CREATE TABLE fine (k decimal(10, 2)) USING parquet",
        "CREATE TABLE whole (k decimal(38, 0)) USING parquet",
    )
    tables = {
        "fine": {"columns": {}},
        "whole": {"columns": {}, "max_rows": 1, "references": {"k": "fine.k"}},
    }
    with pytest.raises(ConfigError, match="may round keys"):
        check(write_config(tmp_path, spark.url, tables=tables, privacy={"unit": "fine.k"}))


def test_check_names_a_view_that_fails_on_a_row(spark, tmp_path):
    spark.run("CREATE VIEW broken AS SELECT CAST(raise_error(id) AS INT) AS x FROM range(1)")
    tables = {"broken": {"columns": {"x": {"min": 0, "max": 9}}}}
    with pytest.raises(Unavailable, match="could not read the rows of `broken`"):
        check(write_config(tmp_path, spark.url, tables=tables))
