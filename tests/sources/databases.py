"""A database of a test's own, which DProvDB reads as an ordinary role."""

import pytest

import dprovdb
from dprovdb.curator.check import check
from tests.support.proxy import write_config

K = {"columns": {"k": {"min": 0, "max": 9}}}


class Database:
    """The role has the database's name, and may read whatever `owner` creates."""

    def __init__(self, postgres, name, folder):
        self.postgres, self.name, self.folder = postgres, name, folder
        with postgres.connect() as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
            connection.execute(f"CREATE ROLE {name} LOGIN")
        self.url = postgres.url(name).replace("postgres@", f"{name}@")
        self.owner = postgres.connect(name)
        self.run("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC")
        self.run("ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO PUBLIC")

    def run(self, sql):
        """As the owner. `:name` stands for the name of the role and of the database."""
        return self.owner.execute(sql.replace(":name", self.name))

    def config(self, tables, unit=None, url=None, **changes):
        privacy = {"epsilon": 1e24} | ({"unit": unit} if unit else {})
        return write_config(self.folder, url or self.url, tables=tables, privacy=privacy, **changes)

    def open(self, tables, **changes):
        return dprovdb.open(self.config(tables, **changes))

    def problems(self, tables, **changes):
        """By key. `check` and a start must refuse alike."""
        path, found = self.config(tables, **changes), []
        for step in (check, dprovdb.open):
            with pytest.raises(dprovdb.ConfigError) as refusal:
                step(path)
            found.append({problem.key: problem.message for problem in refusal.value.problems})
        assert found[0] == found[1]
        return found[0]


def exactly(served, sql):
    return served.ask("alice", sql, error=1e-4).rows


def count(served, rows):
    return exactly(served, f"SELECT count(*) FROM {rows}")[0][0]


def failure(served, rows):
    """The error of a count, for which nothing may be charged."""
    before = served.budget("alice")
    with pytest.raises(dprovdb.Error) as error:
        count(served, rows)
    assert served.budget("alice") == before
    return error.value
