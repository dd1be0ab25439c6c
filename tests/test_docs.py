"""The SQL, YAML and Python in the docs run as they are written, and the links lead somewhere."""

import re

import psycopg
import pytest

from dprovdb import config
from tests.support.proxy import write_config
from tests.support.source import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/analyst.md", "docs/sql.md"])
def test_the_sql_is_answered_within_the_example_budget(serve, page):
    with serve().connect() as alice:
        for block in blocks(page, "sql"):
            results = [
                cursor.fetchall() for cursor in alice.execute(block).results() if cursor.description
            ]
            assert results and all(results), block


def test_the_shops_sql_is_answered_within_its_budget(database, open_shop):
    opened = database(**open_shop)
    assert all(opened.ask("alice", block).rows for block in blocks("docs/derived.md", "sql"))


def test_what_is_refused_gets_the_code_shown(generous):
    rows = re.findall(
        r"^\| `(\w{5})` \| `(.+?)` \|", (ROOT / "docs/sql.md").read_text(), re.MULTILINE
    )
    assert len(rows) > 10
    with generous.connect() as alice:
        for code, sql in rows:
            with pytest.raises(psycopg.Error) as refusal:
                alice.execute(sql)
            assert refusal.value.sqlstate == code, sql


def test_the_readme_configuration_loads(tmp_path, monkeypatch):
    monkeypatch.setenv("DPROVDB_SOURCE", "postgresql:///census")
    monkeypatch.setenv("ALICE_PASSWORD", "secret")
    [text] = blocks("README.md", "yaml")
    (tmp_path / "dprovdb.yaml").write_text(text)
    assert list(config.load(tmp_path / "dprovdb.yaml").tables) == ["customers", "orders"]


def test_the_python_example_runs(source, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write_config(tmp_path, source.url()).parent)
    exec(*blocks("docs/python.md", "python"), {})
    printed = capsys.readouterr().out
    assert "['sex', 'count']" in printed and "SET dprovdb.error" in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.+)", path.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)
