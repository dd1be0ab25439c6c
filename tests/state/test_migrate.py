"""Moving a state folder into PostgreSQL."""

import shutil

import pytest
from pydantic import SecretStr

import dprovdb
from dprovdb.state import moving
from dprovdb.state.location import has_ledger
from tests.curator.ledgers import edit, ledger
from tests.state.stored import restore, stored_config
from tests.support.states import ledger_url

pytestmark = pytest.mark.slow

BY_KIND = "SELECT kind, count(*) FROM pets GROUP BY kind ORDER BY kind"


@pytest.fixture
def path(tmp_path):
    restore("lossless", tmp_path / "state")
    return stored_config(tmp_path)


def serves(path, state):
    try:
        dprovdb.open(edit(path, state=state)).close()
    except dprovdb.Error:
        return False
    return True


def test_it_moves_whole_and_retires_the_folder(cli, path, url, ledgers):
    def seen():
        with dprovdb.open(path) as database:
            history = database.ask("curator", "TABLE dprovdb.history").rows
            return cli("status", path, "--json").out, database.ask("bob", BY_KIND), history

    status, answer, history = seen()
    folder = path.parent / "state"
    assert cli("migrate", folder, url).out.startswith("Moved the ledger, with 4 releases")
    for command in ("serve", "status", "refresh"):
        ran = cli(command, path)
        assert ran.code == 1 and "has been moved into the database ledger_" in ran.err
    assert "already been moved" in cli("migrate", folder, other := ledger_url(ledgers)).err
    assert not has_ledger(SecretStr(other))

    edit(path, state=url)
    after = seen()
    assert after[:2] == (status, answer) and after[2][: len(history)] == history
    with dprovdb.open(path) as database:
        assert database.ask("alice", BY_KIND, error=2).notices
    assert cli("migrate", folder, url).code == 0  # a repeat overwrites nothing
    assert "5 releases" in cli("audit", path).out

    assert cli("backup", path, path.parent / "backup").code == 0
    assert "in use" in cli("migrate", path.parent / "backup", url).err
    assert "5 releases" in cli("audit", edit(path, state="backup")).out


@pytest.mark.parametrize("step", ["before retiring", "before copying", "while copying"])
def test_if_it_is_cut_short_at_most_one_serves_and_it_can_be_run_again(
    cli, path, url, monkeypatch, step
):
    def fail(*_):
        raise OSError("the power went")

    digest = moving._digest
    with monkeypatch.context() as patch:
        if step == "before retiring":
            patch.setattr(moving.FolderStore, "commit", fail)
        elif step == "before copying":
            patch.setattr(moving, "_fill", fail)
        else:
            patch.setattr(
                moving, "_digest", lambda db, t: fail() if "facts" in t else digest(db, t)
            )
        ran = cli("migrate", path.parent / "state", url)
    assert ran.code == 1 and "run the same command again" in ran.err
    assert not serves(path, url) and serves(path, "state") == (step != "before copying")
    assert cli("migrate", path.parent / "state", url).code == 0
    assert not serves(path, "state") and "4 releases" in cli("audit", edit(path, state=url)).out


def test_what_cannot_be_moved_is_left_serving(cli, path, url, tmp_path):
    folder = path.parent / "state"
    with dprovdb.open(path):
        assert "already using" in cli("migrate", folder, url).err
    assert cli("migrate", folder, "elsewhere").code == cli("migrate", tmp_path, url).code == 2
    assert "does not exist" in cli("migrate", folder, f"{url}_absent").err

    damaged = shutil.copytree(tmp_path, tmp_path / "damaged") / path.name
    with ledger(damaged) as db:
        db.execute("DELETE FROM releases WHERE id = 2")
    assert "fails its audit" in cli("migrate", damaged.parent / "state", url).err

    assert cli("migrate", restore("vanilla", tmp_path / "other").parent, url).code == 0
    assert "in use" in cli("migrate", folder, url).err
    assert serves(path, "state")
