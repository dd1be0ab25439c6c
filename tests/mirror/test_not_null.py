"""NOT NULL is believed only where the source enforces it on every row that a scan reads."""

import pytest

import dprovdb
from dprovdb.sources.postgres.source import PostgresSource

TABLES = """
CREATE TABLE plain (k int NOT NULL);
CREATE TABLE faithful (k int NOT NULL);
CREATE TABLE heir () INHERITS (faithful);
CREATE TABLE split (k int NOT NULL) PARTITION BY LIST (k);
CREATE TABLE part PARTITION OF split DEFAULT;

CREATE TABLE unchecked (k int);
INSERT INTO unchecked VALUES (NULL), (NULL), (1);
ALTER TABLE unchecked ADD NOT NULL k NOT VALID;
CREATE TABLE own_rows (k int, NOT NULL k NO INHERIT);
CREATE TABLE child (k int NOT NULL NO INHERIT) INHERITS (own_rows);
CREATE TABLE grandchild () INHERITS (child);
INSERT INTO grandchild VALUES (NULL), (NULL), (1);
CREATE DOMAIN required AS int NOT NULL;
CREATE TABLE by_domain (k required);
INSERT INTO by_domain SELECT (SELECT k FROM by_domain) FROM generate_series(1, 2);
CREATE TABLE childless (k int NOT NULL NO INHERIT);

CREATE FOREIGN DATA WRAPPER unread;
CREATE SERVER far FOREIGN DATA WRAPPER unread;
CREATE TABLE partly_foreign (k int NOT NULL) PARTITION BY LIST (k);
CREATE TABLE middle PARTITION OF partly_foreign DEFAULT PARTITION BY LIST (k);
CREATE FOREIGN TABLE abroad PARTITION OF middle DEFAULT SERVER far"""
WITH_NULLS = ("unchecked", "own_rows", "by_domain")


@pytest.fixture(scope="module")
def made(source, configured):
    columns = {"columns": {"k": {"min": 0, "max": 1}}}
    tables = dict.fromkeys([*WITH_NULLS, "childless"], columns) | {"child": {"public": True}}
    truth, path = configured(source, TABLES, tables)
    with dprovdb.open(path) as database:
        yield truth, database


def test_which_columns_cannot_be_null(source, made):
    sure = ["plain", "faithful", "split", "childless"]
    types = PostgresSource(source.url(made[0].info.dbname)).types(
        [*sure, *WITH_NULLS, "partly_foreign", "abroad"]
    )
    assert [name for name, [column] in types.tables.items() if column.not_null] == sure


@pytest.mark.parametrize("table", [*WITH_NULLS, "child"])
def test_the_nulls_are_counted(made, table):
    sql = f"SELECT count(*) FROM {table} WHERE k IS NULL"
    assert made[1].ask("alice", sql, error=1e-4).rows == [(2,)]


def test_a_child_that_is_added_while_serving_stops_the_scan(made):
    truth, database = made
    truth.execute("CREATE TABLE late () INHERITS (childless); INSERT INTO late VALUES (NULL)")
    spent = database.budget("alice")
    with pytest.raises(dprovdb.Error, match="has changed in the source"):
        database.ask("alice", "SELECT k, count(*) FROM childless GROUP BY k")
    assert database.budget("alice") == spent
