"""A scan that groups its rows first gives the cells that a scan row by row does."""

import psycopg

from dprovdb import config
from dprovdb.interrupt import Interrupt
from dprovdb.server import startup
from dprovdb.sources.postgres import scan_sql
from dprovdb.sources.postgres.source import PostgresSource
from dprovdb.views.view import grid
from tests.support.proxy import write_config

TABLE = """
CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE notes (tag text COLLATE loose, padded char(4), n int, day date);
INSERT INTO notes
SELECT (ARRAY['A', 'a', 'b', 'B ', NULL])[1 + i % 5], (ARRAY['x', 'y ', 'z'])[1 + i % 3],
       (ARRAY[-2147483648, 0, 3, 2147483647, NULL, 2, 2])[1 + i % 7],
       (ARRAY['-infinity', '2024-01-02', 'infinity', NULL])[1 + i % 4]::date
FROM generate_series(1, 1000) AS i
"""
COLUMNS = {
    "tag": {"values": ["a", "b"]},
    "padded": {"values": ["x", "y"]},
    "n": {"min": 0, "max": 3},
    "day": {"min": "2024-01-01", "max": "2024-01-03"},
}


def test_on_loose_collations_padding_and_values_out_of_range(source, tmp_path, monkeypatch):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE grouped")
    url = source.url("grouped")
    with psycopg.connect(url, autocommit=True) as connection:
        has_icu = connection.execute("SELECT 1 FROM pg_collation WHERE collprovider = 'i' OFFSET 1")
        loose = has_icu.fetchone() is not None
        connection.execute(TABLE if loose else TABLE.split(";", 1)[1].replace("loose", '"POSIX"'))
    path = write_config(tmp_path, url, tables={"notes": {"columns": COLUMNS}})
    with startup.open_service(config.load(path)) as service:
        [table] = service.schema.tables.values()
    views = [grid(table, names) for names in (("tag",), ("day", "n", "padded", "tag"), ("n",))]

    def cells():
        scanned = PostgresSource(url).scan(views, Interrupt())
        return [scanned[view.id].cells for view in views]

    assert "k0" in scan_sql.scan_for(views).sql
    grouped = cells()
    monkeypatch.setattr(scan_sql, "grouped_first", lambda _: None)
    assert grouped == cells() and grouped[0] == [200, 200, 600]
