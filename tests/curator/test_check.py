import re

import pytest

import dprovdb
from dprovdb import config
from dprovdb.curator.check import check
from dprovdb.curator.check.salvage import salvage
from dprovdb.curator.check.warnings import warnings
from dprovdb.engine.policy import terms_of
from dprovdb.wire.scram import Verifier
from tests.curator.ledgers import edit
from tests.support.proxy import write_config

FAULTY = """\
source: {source}
state: state
tls: {{cert: missing.crt, key: missing.key}}  # wrong
privacy:
  epsilon: 1,5  # wrong
  mechanism: vanilla  # wrong
analysts:
  alice: {{privilege: 11, password: s3cret}}  # wrong
tables:
  adult:
    colour: red  # wrong
    columns:
      age: {{min: 90, max: 17}}  # wrong
      sexx: {{values: [Female, Male]}}  # wrong
      race: {{min: 0, max: 4}}  # wrong
      fnlwgt: {{values: [heavy]}}  # wrong
      salary: {{values: [high]}}
  nowhere: {{columns: {{}}}}  # wrong
  clinic.visits:
    columns:
views:
  ages: {{table: adult, columns: [age]}}
"""

PLAIN = """\
source: postgresql://reader:${SECRET}@localhost/unused
state: state
privacy: {epsilon: 3}
analysts:
  alice: {privilege: 10, password: "${SECRET}"}
  bob: {privilege: 4, password: "VERIFIER"}
tables: {adult: {columns: {age: {min: 17, max: 90}}}}
views: {ages: {table: adult, columns: [age]}}
""".replace("VERIFIER", str(Verifier.from_password("bob")))


def unreachable(tmp_path):
    return f"postgresql://reader:s3cret@/db?host={tmp_path}"


def test_every_problem_is_reported_at_once_with_its_line(cli, source, spent):
    path = spent()
    path.write_text(text := FAULTY.format(source=source.url()))
    ran = cli("check", path)
    wrong = [str(n) for n, line in enumerate(text.split("\n"), 1) if line.endswith("# wrong")]
    assert (ran.code, ran.out) == (2, "")
    assert [re.search(r"yaml:(\d+): ", line)[1] for line in ran.err.splitlines()] == wrong
    assert "spending under `lossless`" in ran.err and "the nearest is `sex`" in ran.err
    assert "s3cret" not in ran.err


@pytest.mark.parametrize(
    "text",
    [
        "a: b",
        "source: 1\nstate: []\nprivacy: 1\nanalysts: 1\ntables: 1\nviews: 1\nlimits: 1\ntls: 1",
        "tables: {a: 1, b: {}, c: {columns: 1}, pg_x.d: {columns: {e: 1}}}\nviews: {v: {}}",
        "privacy: {epsilon: -1, view_limits: static, delta: 1e-12, mechanism: vanilla}",
    ],
)
def test_a_file_with_nothing_right_is_still_explained(cli, tmp_path, text):
    (path := tmp_path / "bad.yaml").write_text(text)
    ran = cli("check", path)
    assert ran.code == 2 and "source: " in ran.err and "was not checked" not in ran.err
    assert salvage(path) is not None


def test_an_unreachable_source_gives_the_cause_and_no_password(cli, tmp_path):
    path = write_config(tmp_path, unreachable(tmp_path))
    ran = cli("check", path)
    assert ran.code == 1 and "No such file or directory" in ran.err
    assert "s3cret" not in ran.err and "ask the curator" not in ran.err

    ran = cli("check", edit(path, state="dprovdb.yaml/state"))
    assert ran.code == 2 and "is a file" in ran.err and "source: was not checked" in ran.err


def test_a_good_file_is_explained_and_makes_no_state(cli, source, tmp_path):
    path = write_config(tmp_path, source.url())
    ran = cli("check", path)
    assert ran.code == 0 and "2 tables, 23 columns, 2 analysts" in ran.out
    assert re.search(r"bob may spend ε 1.28:\n +\d+ histograms at error 50, or 8 hist", ran.out)
    assert re.search(r"yaml:\d+: warning: analysts.alice.password: ", ran.err)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "privacy",
    [
        {"mechanism": "lossless", "neighbors": "replace", "epsilon": 1, "default_error": 20},
        {"mechanism": "additive", "epsilon": 1, "default_error": 30},
        {"mechanism": "vanilla", "epsilon": 4, "release_delta": 3e-7},  # δ runs out first
    ],
    ids=lambda privacy: privacy["mechanism"],
)
@pytest.mark.slow
def test_the_engine_sells_exactly_what_check_promises(source, tmp_path, privacy):
    analysts = {name: {"privilege": 10, "password": name, "group": name} for name in "ab"}
    path = write_config(tmp_path, source.url(), privacy=privacy, analysts=analysts)
    histograms = [
        f"SELECT {name}, count(*) FROM adult GROUP BY 1"
        for name, column in config.load(path).tables["adult"].columns.items()
        if column.step is None
    ]
    with dprovdb.open(path) as db:
        allowance = check(path).allowances[0]  # while the state is in use
        error, promised = next(iter(allowance.histograms.items()))
        assert 2 < promised < len(histograms)
        for sql in histograms[:promised]:
            db.ask("a", sql, error=error)
        with pytest.raises(dprovdb.LimitReached):
            db.ask("a", histograms[promised], error=error)

        with pytest.raises(dprovdb.LimitReached):
            db.ask("b", histograms[-1], error=allowance.least_error * 0.9)
        assert db.ask("b", histograms[-1], error=allowance.least_error).notices


def test_declared_views_and_their_limits_cap_what_is_promised(source, tmp_path):
    privacy = {"automatic_views": False, "default_error": 25}
    views = {name: {"table": "adult", "columns": [name]} for name in ("age", "sex", "race")}
    views["race"]["epsilon"] = 0.5  # enough for error 25, and not for 5
    path = write_config(tmp_path, source.url(), privacy=privacy, views=views)
    assert check(path).allowances[0].histograms == {25: 3, 5: 2}


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("epsilon: 3", "epsilon: 25", "privacy.epsilon", "too large to protect anyone"),
        ("epsilon: 3", "epsilon: 3, delta: 0.01", "privacy.delta", "one row in 100"),
        ('"${SECRET}"', "hunter2", "analysts.alice.password", "plain text"),
        (":${SECRET}@", ":hunter2@", "source", "password is in the file"),
        ("epsilon: 3", "epsilon: 3, view_limits: static", "privacy.view_limits", "can go around"),
        ("privilege: 4", "privilege: 4, group: press", "analysts.bob.group", "can reach 4.42"),
        ("state: state", "state: open", "state", "mode 755"),
        ("\ntables", "\nlisten: {allow_plaintext: true}\ntables", "listen.allow_plaintext", "read"),
    ],
)
def test_each_weak_setting_gets_its_warning(tmp_path, monkeypatch, old, new, key, words):
    monkeypatch.setenv("SECRET", "hunter2")
    for name, mode in (("state", 0o700), ("open", 0o755)):
        (tmp_path / name).mkdir()
        (tmp_path / name).chmod(mode)

    def warned(text):
        (tmp_path / "file.yaml").write_text(text)
        settings = config.load(tmp_path / "file.yaml")
        return list(warnings(settings, terms_of(settings, {}), text))

    assert warned(PLAIN) == []
    [(place, message)] = warned(PLAIN.replace(old, new))
    assert ".".join(place) == key and words in message and "hunter2" not in message
