"""`audit`, `status` and `report` on a ledger that has learned views."""

import json
import math
import re
from fractions import Fraction

import pytest

import dprovdb
from dprovdb import config
from dprovdb.curator.actions import audit_ledger
from dprovdb.engine.policy import OPEN_GROUPS, accounting
from dprovdb.privacy.mechanisms import Demand
from dprovdb.privacy.noise import Secret
from dprovdb.sources.spool import spooled
from dprovdb.state.records import Event, new_snapshot
from dprovdb.state.registration import Registration
from dprovdb.views.domain import Column, Open
from dprovdb.views.expr import column
from dprovdb.views.learned import Aggregation, Part
from dprovdb.views.relation import Table
from tests.curator.ledgers import edit, ledger, reseal
from tests.state.purchases import hidden, opened
from tests.support.proxy import write_config

RATE, TRUE_KEYS = Fraction(1, 10**7), 4321
COLUMNS = {
    name: Column(name, Open(type, True))
    for name, type in {"kind": "text", "weight": "float8"}.items()
}
PETS, KIND, WEIGHT = Table("public", "pets", COLUMNS), *map(column, COLUMNS.values())


def stages(part):
    aggregation = Aggregation(PETS, (), (KIND,), None, (part,))
    norms = aggregation.norms(('["cat"]',), {part: 64})
    return [aggregation.selection, aggregation.scales[part], norms, norms.clipped(71)]


def spend(folder, neighbors="add_remove"):
    """Three questions by kind, two of them about weight. Bob looks at the keys more closely."""
    privacy = {"epsilon": 10, "neighbors": neighbors}
    tables = {"pets": {"columns": list(COLUMNS)}}
    path = write_config(
        folder, f"postgresql:///absent?host={folder}", privacy=privacy, tables=tables
    )
    parts = [Part("count"), Part("sum", value=WEIGHT, signed=True), Part("squares", value=WEIGHT)]
    views = list({view.id: view for part in parts for view in stages(part)}.values())
    purchases = [*(("alice", view, 2**-6) for view in views), ("bob", views[0], 2**-4)]
    with opened(folder / "state") as accountant:
        mechanism = accountant.mechanism
        facts = accounting(config.load(path)) | {OPEN_GROUPS: "yes"}
        accountant.follow(mechanism, Registration(fixed=facts, format=2))
        for at, (analyst, view, precision) in enumerate(purchases):
            id, of_keys = accountant.current(view.id), view.kind == "keys"
            secret = Secret([], bytes(32), spooled(hidden(TRUE_KEYS)))
            if not of_keys:
                secret = Secret([0] * math.prod(view.shape), bytes(32))
            new = [] if id in accountant.snapshots else [new_snapshot(view, id, neighbors, secret)]
            with accountant.charging():
                demand = Demand(precision, delta_rate=RATE * of_keys)
                release = mechanism.release(accountant.provenance.column(id), analyst, demand)
                event = Event(float(at), analyst, "SELECT", "charged", 0.1)
                accountant.ledger.append(new, [release], event, 1e-9)
    return path


@pytest.fixture
def path(tmp_path):
    return spend(tmp_path)


def findings_after(path, statement):
    with ledger(path) as db:
        assert db.execute(statement).rowcount
        reseal(db)
    return audit_ledger(config.load(path)).findings


@pytest.mark.parametrize("neighbors", ["add_remove", "replace"])
@pytest.mark.parametrize("kind", ["keys", "scale", "norms", "clipped"])
def test_the_audit_derives_each_sensitivity(tmp_path, neighbors, kind):
    path = spend(tmp_path, neighbors)
    assert audit_ledger(config.load(path)).findings == []
    less = (
        f"UPDATE snapshots SET sensitivity = sensitivity * 0.9999995 WHERE label LIKE '% {kind} #%'"
    )
    findings = findings_after(path, less)
    assert findings and all(re.match(f"the noise of .* {kind} #", each) for each in findings)


def test_a_signed_part_needs_twice_the_bound_under_replace(tmp_path):
    path = spend(tmp_path, "replace")
    least = "(SELECT min(sensitivity) FROM snapshots WHERE label LIKE '%clipped%')"
    statement = f"UPDATE snapshots SET sensitivity = {least} WHERE label LIKE '%clipped%'"
    [finding] = findings_after(path, statement)
    assert "clipped" in finding and "replace needs" in finding


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ("entry_delta = '0', pooled_delta = '0' WHERE id = 1", "release 1, .* charged no δ"),
        (
            "entry_delta = '1/640000000' WHERE analyst = 'bob'",
            r"release 11, .*δ 1.5625e-09.*6.25e-09",
        ),
        (
            "pooled_delta = '1/640000000' WHERE analyst = 'bob'",
            r"release 11, .*δ 1.5625e-09\) pooled",
        ),
        ("entry_delta = '1/100', pooled_delta = '1/100' WHERE id = 2", "release 2, .*δ 0.01"),
    ],
)
def test_the_audit_derives_the_delta_of_keys(path, change, finding):
    assert re.match(finding, findings_after(path, f"UPDATE releases SET {change}")[0])


def test_status_has_the_delta_of_keys_and_not_their_number(path, cli):
    status = json.loads(printed := cli("status", path, "--json").out)
    analysts = {"alice": 1e-7 / 64, "bob": 1e-7 / 16}
    assert status["keys"] == {"delta_limit": 1e-7, "delta_spent": 1e-7 / 16, "analysts": analysts}
    assert status["compositions"]["renyi"]["delta"] == pytest.approx(1e-6 + 1e-7 / 16, abs=0)
    assert status["delta_if_groups_collude"] == 1e-6 and len(status["views"]) == 10
    text = cli("status", path).out
    assert "has spent δ 6.25e-09 of the 1e-07" in text and "pets(kind) keys #" in text
    assert not re.search(r"hidden|\b4,?321\b", printed + text)


def test_the_report_points_out_a_column_until_it_is_declared(path, cli):
    def report():
        cli("report", path, "-o", output := path.with_name("report.html"))
        return output.read_text(encoding="utf-8")

    page = report()
    assert "δ 6.25e-09" in page and not re.search(r"hidden \d|\b4,?321\b", page)
    assert "pets.kind</th><td>3</td><td>2</td>" in page and "pets.weight" not in page
    edit(path, tables={"pets": {"columns": {"kind": {"values": ["cat"]}, "weight": {}}}})
    assert "Open columns" not in report()


@pytest.mark.slow
def test_the_commands_cover_what_analysts_ask_of_the_shop(open_shop, tmp_path, state, cli):
    path = write_config(tmp_path, **open_shop, state=state)
    with dprovdb.open(path) as database:
        for aggregate in ("count(*)", "sum(freight)", "avg(freight)"):
            sql = f"SELECT status, {aggregate} FROM shop.orders GROUP BY status"
            assert database.ask("alice", sql, epsilon=0.5).rows
    assert cli("audit", path).out.startswith("The ledger agrees")
    keys = json.loads(cli("status", path, "--json").out)["keys"]
    assert 0 < keys["delta_spent"] == keys["analysts"]["alice"] < keys["delta_limit"]
    cli("report", path, "-o", report := tmp_path / "report.html")
    assert "shop.orders.status</th><td>3</td><td>1</td>" in report.read_text(encoding="utf-8")
    assert cli("refresh", path).code == cli("audit", path).code == 0


def test_the_commands_know_distinct_counts_searches_and_range_views(
    open_shop, source, tmp_path, cli
):
    on_the_shop = [
        "SELECT count(DISTINCT topic), max(score) FROM shop.tickets",
        "SELECT count(DISTINCT n) FROM (SELECT count(*) n FROM shop.tickets GROUP BY customer_id) t",
    ]
    on_visits = [
        "SELECT count(DISTINCT day) FROM clinic.visits",
        "SELECT sum(fee) FROM clinic.visits WHERE day BETWEEN '2023-02-01' AND '2023-03-01'",
    ]
    for name, changes, statements in (
        ("shop", open_shop, on_the_shop),
        ("visits", {"source": source.url(), "privacy": {"neighbors": "replace"}}, on_visits),
    ):
        path = write_config(tmp_path / name, **changes)
        with dprovdb.open(path) as database:
            notices = [database.ask("alice", sql, epsilon=0.5).notices for sql in statements]
        assert cli("audit", path).out.startswith("The ledger agrees")
        assert cli("status", path).code == cli("report", path, "-o", tmp_path / "r.html").code == 0
    assert "ranges of day" in notices[-1][0]
