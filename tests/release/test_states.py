"""A state that a release wrote opens whole, gives its answers for free, and goes on from there."""

import json
from pathlib import Path

import pytest

import dprovdb
from dprovdb import config
from dprovdb.curator.opening import open_ledger
from tests.release import stored

HERE = Path(__file__).parent
FORMAT_1 = ["lossless", "additive", "vanilla", "replace", "people", "shared"]
FIXTURES = [*(f"format1/{name}" for name in FORMAT_1), "format2/open"]


def differences(now, then, place=""):
    """New keys are allowed. So is the rounding of a fraction, which follows the order of adding."""
    if type(now) is not type(then):
        yield f"{place}: {now!r}, was {then!r}"
    elif isinstance(then, dict) and "Decimal" in then and "Decimal" in now:
        yield from differences(float(now["Decimal"]), float(then["Decimal"]), place)
    elif isinstance(then, dict):
        for key in then:
            yield from differences(now.get(key, ...), then[key], f"{place}.{key}")
    elif isinstance(then, list) and len(now) == len(then):
        for i, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, f"{place}[{i}]")
    elif now != (pytest.approx(then, rel=1e-12, abs=0) if isinstance(then, float) else then):
        yield f"{place}: {now!r}, was {then!r}"


def assert_kept(now, then, place):
    found = list(differences(now, then, place))
    assert not found, "\n".join(found)


def counts(rows):
    return pytest.approx(dict(rows), abs=14)  # seven standard errors


@pytest.mark.parametrize(
    ("name", "format"),
    [
        *((name, int(name.removeprefix("format")[0])) for name in FIXTURES),
        ("format1/people", 2),
        ("format1/shared", 2),
    ],
)
def test_a_released_state(name, format, source, cli, tmp_path):
    recorded = json.loads((HERE / name / "recorded.json").read_text())
    afterwards = recorded["afterwards"]
    path, url = stored.restore(HERE / name, tmp_path, source)
    stored.execute(url, afterwards["drift"])

    # The curator's commands read it before any proxy has.
    assert_kept(stored.status(cli, path), recorded["status"], "status")
    cli("audit", path)

    with open_ledger(config.load(path)) as ledger:
        ledger.upgrade(format)

    with dprovdb.open(path) as database:
        for table in stored.TABLES:
            assert_kept(stored.table(database, table), recorded[table], table)

        for then in recorded["answers"]:
            assert_kept(stored.answer(database, then["user"], then["sql"]), then, then["sql"])
        with pytest.raises(dprovdb.LimitReached):
            database.ask(**recorded["refused"])
        for table in ("budget", "provenance"):
            assert_kept(stored.table(database, table), recorded[table], table)
        added = stored.table(database, "history")[len(recorded["history"]) :]
        assert {row["outcome"] for row in added} == {"free", "refused"}

        # A refinement continues the same noise on the frozen cells, at the release's price.
        then = afterwards["refinement"]
        refined = stored.answer(database, then["user"], then["sql"])
        assert dict(refined["rows"]) == counts(afterwards["frozen"])
        assert dict(refined["rows"]) != counts(stored.execute(url, then["sql"]))
        assert_kept(refined, then, "refinement")
        assert_kept(stored.table(database, "budget"), afterwards["budget"], "budget")

        # A new view reads the source as it is now.
        unseen = afterwards["unseen"]
        rows = database.ask("alice", unseen, error=2).rows
        assert dict(rows) == counts(stored.execute(url, unseen))
    cli("audit", path)
    with open_ledger(config.load(path)) as ledger:
        assert ledger.format() == format


def test_every_fixture_is_opened():
    found = {str(path.relative_to(HERE)) for path in HERE.glob("format*/*")}
    assert found == set(FIXTURES)


def test_only_additions_are_allowed():
    then = {"rows": [[1, 0.5, {"Decimal": "2.50"}, None]]}
    assert not list(differences({**then, "new": 1}, then))
    for row in (
        [2, 0.5, {"Decimal": "2.50"}, None],
        [1.0, 0.5, {"Decimal": "2.50"}, None],
        [1, 0.5000001, {"Decimal": "2.50"}, None],
        [1, 0.5, {"Decimal": "2.51"}, None],
        [1, 0.5, 2.5, None],
        [1, 0.5, {"Decimal": "2.50"}],
    ):
        assert list(differences({"rows": [row]}, then))
    assert list(differences({}, {"variance": None}))
