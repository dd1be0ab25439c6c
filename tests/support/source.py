"""A real PostgreSQL with both example tables, and a second database with them as clipped."""

import os
from pathlib import Path

import yaml

from dprovdb.cli.demo import adult
from dprovdb.mirror.embedded import EmbeddedPostgres

ROOT = Path(__file__).parents[2]
ADULT_FILE = Path(os.environ["ADULT_DATA"]).absolute() if os.environ.get("ADULT_DATA") else None


def example(name):
    """An example configuration as plain data, with every scalar as it was typed."""
    return yaml.load((ROOT / "config" / f"{name}.yaml").read_text(), yaml.BaseLoader)


def adult_rows():
    """The real rows if ADULT_DATA names the file, and otherwise generated ones."""
    return adult.read(ADULT_FILE) if ADULT_FILE else adult.generate()


def start_source():
    """Database `postgres` is the source. In `clipped`, the same SQL gives the right answers."""
    postgres = EmbeddedPostgres()
    with postgres.connect() as connection:
        adult.load(connection, adult_rows())
        connection.execute((ROOT / "config" / "visits.sql").read_text())
    with postgres.connect("template1") as connection:
        connection.execute("CREATE DATABASE clipped TEMPLATE postgres")
    with postgres.connect("clipped") as connection:
        connection.execute("""
            CREATE TABLE clinic.kept AS TABLE clipped.visits;
            DROP TABLE clinic.visits CASCADE;
            ALTER TABLE clinic.kept RENAME TO visits;
            ALTER TABLE clinic.visits ALTER day SET NOT NULL;
            ANALYZE""")
    return postgres
