import shutil

import pytest

from tests.curator.ledgers import ledger, reseal
from tests.support.proxy import write_config

MECHANISMS = ["lossless", "additive", "vanilla"]
ALTERED = {
    "INTEGER": "{} + 100",
    "REAL": "{} * 0.5 + 0.25",
    "TEXT": "coalesce({}, '') || '1'",
    "BLOB": "zeroblob(length({}))",
}
# The history's other columns are for display, and no limit is checked against them.
OF_THE_HISTORY = ("at", "analyst", "outcome")


@pytest.fixture
def audit_after(cli):
    """Audits a ledger after some SQL, and then puts it back."""

    def audit_after(path, sql, resealed=False):
        file = path.parent / "state" / "ledger.sqlite"
        shutil.copy(file, kept := path.parent / "kept")
        with ledger(path) as db:
            db.executescript(sql)
            assert db.total_changes, sql
            if resealed:
                reseal(db)
        ran = cli("audit", path)
        kept.replace(file)
        return ran

    return audit_after


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_an_untouched_ledger_agrees(cli, spent, audit_after, mechanism):
    path = spent(mechanism)
    assert cli("audit", path) == (0, "The ledger agrees with its log of 6 releases.\n", "")
    assert audit_after(path, "UPDATE releases SET seal = ''", resealed=True).code == 0


@pytest.mark.parametrize("table", ["releases", "changes", "snapshots", "history", "outcomes"])
def test_an_edit_to_any_column_is_found(spent, audit_after, table):
    path = spent("additive")
    charged = "WHERE outcome = 'charged'" if table in ("history", "outcomes") else ""
    with ledger(path) as db:
        columns = db.execute("SELECT name, type FROM pragma_table_info(?)", [table]).fetchall()
        rows = db.execute(f"SELECT min(rowid), max(rowid) FROM {table} {charged}").fetchone()
    edits = [
        f"UPDATE {table} SET {name} = {ALTERED[type].format(name)} WHERE rowid = {row}"
        for name, type in columns
        for row in rows
        if table != "history" or name in OF_THE_HISTORY
    ]
    assert len(edits) >= 6
    assert [sql for sql in edits if "mismatch: " not in audit_after(path, sql).err] == []


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_an_edit_to_the_terms_of_the_accounting_is_found(spent, audit_after, mechanism):
    path = spent(mechanism)
    facts = [("mechanism", other) for other in (*MECHANISMS, "none") if other != mechanism]
    facts += [("neighbors", "replace"), ("seal of releases", "0"), ("seal of changes", "0")]
    edits = [f"UPDATE facts SET value = '{value}' WHERE name = '{name}'" for name, value in facts]
    edits += [f"DELETE FROM facts WHERE name = '{name}'" for name in dict(facts)]
    assert [sql for sql in edits if audit_after(path, sql).code != 1] == []


@pytest.mark.parametrize("table", ["releases", "changes", "snapshots", "history"])
def test_a_deleted_row_is_found_wherever_it_was(spent, audit_after, table):
    path = spent()
    charged = "WHERE outcome = 'charged'" if table == "history" else ""
    with ledger(path) as db:
        rows = [row for (row,) in db.execute(f"SELECT rowid FROM {table} {charged}")]
    edits = [f"DELETE FROM {table} WHERE rowid = {row}" for row in rows] + [f"DELETE FROM {table}"]
    assert len(rows) >= 2
    assert [sql for sql in edits if audit_after(path, sql).code != 1] == []


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize(
    ("sql", "finding"),
    [
        ("UPDATE releases SET entry = '1/100000' WHERE id = 3", "release 3, to bob, is charged"),
        ("UPDATE releases SET pooled = '1/100000' WHERE id = 6", "where its noise costs"),
        ("UPDATE releases SET analyst = 'alice' WHERE id = 6", "has no query"),
        ("UPDATE snapshots SET sensitivity = sensitivity / 2", "where add_remove needs"),
        ("DELETE FROM releases WHERE id = 4", "the one before it removed"),
        ("DELETE FROM releases WHERE id = 6", "has no release"),
        ("DELETE FROM snapshots WHERE rowid = 1", "release 1 has no snapshot"),
    ],
)
def test_resealing_does_not_hide_an_edit(spent, audit_after, mechanism, sql, finding):
    ran = audit_after(spent(mechanism), sql, resealed=True)
    assert (ran.code, ran.out) == (1, "") and finding in ran.err


def test_a_missing_ledger_does_not_pass(cli, tmp_path):
    ran = cli("audit", write_config(tmp_path, "postgresql:///unused"))
    assert ran.code == 1 and "no ledger" in ran.err
