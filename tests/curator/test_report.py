import hashlib
import json
import re
import stat
from base64 import b64encode
from contextlib import closing
from fractions import Fraction
from html.parser import HTMLParser

import pytest

from dprovdb.curator.report.facts import fairness
from dprovdb.privacy.mechanisms import Demand, Vanilla
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import Column, SnapshotId
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import Event, NewSnapshot, Snapshot
from tests.curator.ledgers import ANALYSTS, MARKUP
from tests.support.proxy import write_config


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.attributes, self.rows = source, set(), set(), []
        self._in_cell = False
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("th", "td")

    def handle_data(self, data):
        if self._in_cell:
            self.rows[-1][-1] += data


@pytest.fixture
def report(cli):
    def report(path):
        assert cli("report", path, "-o", path.parent / "report.html").code == 0
        return Page((path.parent / "report.html").read_text(encoding="utf-8"))

    return report


def test_fairness_has_the_papers_values():
    assert round(fairness([(1, 10), (2, 3), (4, 0)]), 2) == 1.16
    assert round(fairness([(1, 2), (2, 4), (4, 7)]), 2) == 2.35
    assert fairness([(1, 0)]) is None


def test_the_page_shows_the_story(report, spent_anywhere):
    page = report(spent_anywhere("vanilla"))
    assert ["alice", "10", "default", "1.3", "3.2", "41%", "3", "1", "0"] in page.rows
    assert ["bob", "4", "default", "1", "1.28", "78%", "2", "0", "2"] in page.rows
    assert ["View", MARKUP, "alice", "bob", "Pooled"] in page.rows
    assert ["age", "", "1.1", "1", "2.1"] in page.rows
    assert f"<b>{fairness([(10, 4), (4, 2), (1, 1)]):.2f}</b>" in page.source
    assert re.findall("risen to ([0-9.]+)", page.source) == ["2.3", "0.127", "1.3", "1"]
    assert page.source.count('class="limit"') == page.source.count('class="refresh"') == 4


def test_the_page_agrees_with_status_after_a_removal(cli, report, spent):
    path = spent(analysts={"alice": ANALYSTS["alice"]})
    found, page = json.loads(cli("status", path, "--json").out), report(path)
    assert {row[0]: row[3] for row in page.rows[1:4]} == {
        each["analyst"]: f"{each['epsilon_spent']:.3g}" for each in found["analysts"]
    }
    assert f"ε {found['epsilon_if_groups_collude']:.3g} if the 2 groups colluded" in page.source
    assert page.rows[2][:2] == ["bob", "removed"]


def test_names_and_queries_stay_text_and_nothing_can_load(report, spent):
    page = report(spent())
    query = "SELECT '</code><script>alert(1)</script>\ufffd', * FROM adult"
    assert ["bob", query] in [row[1:] for row in page.rows]
    assert "<b>carol" not in page.source and "script" not in page.tags
    assert page.attributes.isdisjoint({"src", "href", "style"}) and "url(" not in page.source
    [style] = re.findall("<style>(.*?)</style>", page.source, re.S)
    digest = b64encode(hashlib.sha256(style.encode()).digest()).decode()
    assert f"default-src 'none'; style-src 'sha256-{digest}';" in page.source


def test_only_its_owner_can_read_it(report, spent):
    path = spent()
    (file := path.parent / "report.html").write_text("old " * 100_000)
    file.chmod(0o644)
    assert report(path).source.endswith("</html>\n")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("output", "code"), [("dprovdb.yaml", 2), ("state/ledger.sqlite", 2), ("no/folder.html", 1)]
)
def test_a_bad_place_for_it_is_refused(cli, spent, output, code):
    path = spent()
    ran = cli("report", path, "-o", path.parent / output)
    assert ran.code == code and output in ran.err
    assert cli("audit", path).code == 0


def test_an_empty_ledger_makes_a_sensible_page(report, tmp_path):
    page = report(write_config(tmp_path, "postgresql:///unused"))
    assert ["bob", "4", "0", "1.28", "0%", "0", "0", "0"] in page.rows
    assert "Nothing has been spent yet" in page.source and "No query has been" in page.source
    assert not (tmp_path / "state").exists()


@pytest.mark.slow
def test_a_long_log_makes_a_small_page(report, tmp_path):
    names = [f"analyst {number}" for number in range(20)]
    analysts = {name: {"privilege": 10, "password": name} for name in names}
    privacy = {"mechanism": "vanilla", "epsilon": 50}
    path = write_config(tmp_path, "postgresql:///unused", analysts=analysts, privacy=privacy)
    mechanism, demand = Vanilla(1e-6, 1e-9), Demand(1e-7, Fraction(1, 1000))
    definition = json.dumps(
        {"table": ["public", "adult"], "dimensions": [], "filters": [], "sum": None}
    )
    with closing(Ledger(tmp_path / "state")) as ledger, ledger.transaction():
        for number in range(10_000):
            id, name = SnapshotId(f"view {number}", 0), names[number % 20]
            snapshot = Snapshot(id, id.view, "adult", (), True, 1, 1.0, 1.0)
            new = NewSnapshot(snapshot, definition, Secret([0], bytes(32)))
            release = mechanism.release(Column(id), name, demand)
            ledger.append([new], [release], Event(1e9 + number, name, "", "charged", 0.001), 1e-9)
    page = report(path)
    assert len(page.source) < 100_000
    assert [page.rows[-1][0], page.rows[-1][-1]] == ["9,985 other views", "9.98"]
    assert "risen to 10" in page.source and "Only the 11 who have spent most" in page.source
