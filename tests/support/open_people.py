"""People with purchases and their items, of which nothing is declared but a cap on visits."""

import itertools
from unittest.mock import patch

from dprovdb.engine.staged import Staged

UNIT = "people.id"
TABLES = {
    "people": {"columns": ["name", "town", "wealth"]},
    "purchases": {
        "references": {"person_id": "people.id", "shop_id": "shops.id"},
        "columns": ["tag", "x", "n"],
    },
    "items": {"references": {"purchase_id": "purchases.id"}, "columns": ["quantity"]},
    "visits": {"references": {"person_id": "people.id"}, "max_rows": 3, "columns": ["minutes"]},
    "shops": {"public": True},
}
_SCHEMA = """
CREATE TABLE shops (id int PRIMARY KEY, region text);
CREATE TABLE people (id int PRIMARY KEY, name text, town text, wealth float8);
CREATE TABLE purchases (
    id serial PRIMARY KEY, person_id int, shop_id int, tag text, x float8, n numeric);
CREATE TABLE items (purchase_id int, quantity int8);
CREATE TABLE visits (person_id int, minutes float4);
INSERT INTO shops VALUES (1, 'north'), (2, 'north'), (3, 'south');
INSERT INTO people SELECT i, 'name ' || i, 'town ' || i % 3, 100 + i % 50
    FROM generate_series(1, :people) AS i;
INSERT INTO purchases (person_id, shop_id, tag, x, n)
    SELECT id, 1 + k % 3, 'tag ' || (id + k) % 4, 10 + id % 7 - k, 2.5 * k
    FROM people, generate_series(1, 1 + id % 3) AS k;
INSERT INTO items SELECT id, k FROM purchases, generate_series(1, id % 3) AS k;
INSERT INTO visits SELECT id, 5 * k FROM people, generate_series(1, id % 5) AS k;
ANALYZE
"""
_numbers = itertools.count()


def create(postgres, people):
    """The name of a new database."""
    name = f"open_people_{next(_numbers)}"
    with postgres.connect() as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
    with postgres.connect(name) as connection:
        connection.execute(_SCHEMA.replace(":people", str(people)))
    return name


def settings(postgres, name, **privacy):
    """The arguments of `write_config`."""
    return {"source": postgres.url(name), "tables": TABLES, "privacy": {"unit": UNIT, **privacy}}


def aggregation(database, sql):
    """What a statement asks of the engine."""
    with patch.object(Staged, "run", autospec=True, side_effect=Staged.run) as run:
        database.ask("alice", f"EXPLAIN {sql}")
    *_, learned = run.call_args.args[0].learned.values()
    return learned.aggregation
