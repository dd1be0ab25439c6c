import csv
import json
import sys
from dataclasses import replace

import pytest

from benchmarks.evaluation import __main__ as evaluation
from benchmarks.evaluation import quick, runner
from benchmarks.evaluation.datasets import Data
from benchmarks.evaluation.experiments import EXPERIMENTS, RANGES
from benchmarks.evaluation.runs import Run
from benchmarks.evaluation.store import Store, code_hash
from benchmarks.evaluation.workloads import Search

pytestmark = pytest.mark.slow

RUN = Run("TPC-H", "ChorusP", RANGES, 3.2)


def test_an_experiment_writes_its_files_and_then_resumes(tmp_path, monkeypatch, capsys):
    options = ["--only", "search", "--seeds", "1", "--scale", "0.01", "--workers", "1"]
    monkeypatch.setattr(sys, "argv", ["evaluation", *options, "--output", str(tmp_path)])
    monkeypatch.setattr("benchmarks.evaluation.experiments.MORE_SEEDS", 2)
    evaluation.main()
    assert "only TPC-H runs" in capsys.readouterr().err
    assert "| lossless | 0.016 ± 0.000 |" in (tmp_path / "search.md").read_text()
    assert (tmp_path / "search.png").stat().st_size > 5000
    rows = (tmp_path / "search.csv").read_text().splitlines()
    assert all(len(row["values"].split()) == 2 for row in csv.DictReader(rows))

    monkeypatch.delattr(Data, "source")
    evaluation.main()
    assert (tmp_path / "search.csv").read_text().splitlines() == rows


def test_every_experiment_has_four_seeds():
    for experiment in EXPERIMENTS.values():
        for panel in experiment("Adult", 4):
            assert {run.seed for run in panel.runs()} >= {0, 1, 2, 3}


def test_a_stale_result_is_not_found(tmp_path, small):
    file, adult_run = tmp_path / "adult.data", replace(RUN, dataset="Adult")
    file.write_text("some rows")
    store = Store(tmp_path, "code", Data(file, small.scale))
    for run in (RUN, adult_run):
        store.put(run, {"asked": 1})
        assert store.get(run) == {"asked": 1}
    assert store.get(replace(RUN, seed=1)) is None
    assert Store(tmp_path, "other code", small).get(RUN) is None
    assert Store(tmp_path, "code", Data(None, scale=1)).get(RUN) is None
    file.write_text("other rows")
    assert Store(tmp_path, "code", Data(file, small.scale)).get(adult_run) is None


@pytest.mark.parametrize("file", ["dprovdb/privacy/report.py", "benchmarks/evaluation/model.py"])
def test_the_hash_follows_the_code(tmp_path, file):
    (path := tmp_path / file).parent.mkdir(parents=True)
    path.write_text("one")
    before = code_hash(tmp_path)
    path.write_text("two")
    assert code_hash(tmp_path) != before


def test_timed_runs_are_not_stored(tmp_path, small):
    run, store = (
        Run("TPC-H", "lossless", Search(), 200, watch="time"),
        Store(tmp_path, "code", small),
    )
    assert runner.perform([run], small, store=store)[run]["query"] > 0
    assert store.get(run) is None


def test_the_quick_form_fails_when_fewer_are_answered(monkeypatch):
    name = "TPC-H, ChorusP, ε = 3.2"
    monkeypatch.setattr(sys, "argv", ["quick"])
    monkeypatch.setattr(quick, "runs", lambda _: [(name, RUN)])
    quick.main()
    monkeypatch.setattr(quick, "runs", lambda _: [(name, replace(RUN, epsilon=3))])
    with pytest.raises(SystemExit, match="is recorded"):
        quick.main()


def test_every_quick_run_has_a_record():
    names = {name for dataset in ("Adult", "TPC-H") for name, _ in quick.runs(dataset)}
    assert set(json.loads(quick.RECORDED.read_bytes())) == names
