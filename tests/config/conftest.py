import pytest

from dprovdb.config import load
from dprovdb.errors import ConfigError

BASE = """\
source: postgresql://reader:hunter2@db/clinic
state: ./state
privacy:
  epsilon: 2
analysts:
  alice:
    privilege: 10
    password: hunter2
tables:
  adult:
    columns:
      age: {min: 17, max: 90}
      sex: {values: [Female, Male]}
"""


class File:
    """A small valid configuration, to be loaded with one piece replaced or lines added."""

    text = BASE

    def __init__(self, folder):
        self.path = folder / "dprovdb.yaml"

    def load(self, old="", new="", *, add=""):
        assert old in BASE
        return self.load_bytes((BASE.replace(old, new, 1) + add).encode())

    def load_bytes(self, data):
        self.path.write_bytes(data)
        return load(self.path)

    def column(self, text):
        return self.load("{min: 17, max: 90}", text).tables["adult"].columns["age"]

    def error(self, old="", new="", *, add=""):
        with pytest.raises(ConfigError) as caught:
            self.load(old, new, add=add)
        return caught.value

    def problem(self, old="", new="", *, add=""):
        (problem,) = self.error(old, new, add=add).problems
        return problem


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return File(tmp_path_factory.mktemp("config"))


@pytest.fixture
def example_variables(monkeypatch):
    monkeypatch.setenv("DPROVDB_SOURCE", "postgresql://reader@db/clinic")
    for name in ("ALICE", "BOB", "CURATOR"):
        monkeypatch.setenv(f"{name}_PASSWORD", name.lower())
