"""Keeps each finished run, so that an interrupted evaluation resumes.

A result is filed under a hash of the code and the data that made it, so a stale one is never found.
"""

import hashlib
import json
from pathlib import Path

from benchmarks.evaluation.datasets import ADULT, Data
from benchmarks.evaluation.runs import Result, Run
from tests.support.source import ROOT

_CODE = (
    "dprovdb/**/*.py",
    "dprovdb/**/*.sql",
    "config/*.yaml",
    "tests/support/*.py",
    "benchmarks/setting.py",
    "benchmarks/evaluation/*.py",
)
# These choose runs or show results, and have no part in what a run comes to.
_PRESENTATION = ("__main__", "experiments", "measures", "panels", "plots", "quick", "report")


def code_hash(root: Path = ROOT) -> str:
    ignored = {root / "benchmarks" / "evaluation" / f"{name}.py" for name in _PRESENTATION}
    paths = sorted({path for pattern in _CODE for path in root.glob(pattern)} - ignored)
    return _hash(repr([(str(p.relative_to(root)), p.read_bytes()) for p in paths]).encode())


class Store:
    def __init__(self, folder: Path, code: str, data: Data) -> None:
        self._folder = folder / code
        self._folder.mkdir(parents=True, exist_ok=True)
        self._adult = data.adult_file and _hash(data.adult_file.read_bytes())
        self._scale = data.scale

    def get(self, run: Run) -> Result | None:
        try:
            return json.loads(self._path(run).read_text())["result"]
        except (FileNotFoundError, ValueError):  # the second, if it was cut short
            return None

    def put(self, run: Run, result: Result) -> None:
        self._path(run).write_text(json.dumps({"run": repr(run), "result": result}))

    def _path(self, run: Run) -> Path:
        rows = self._adult if run.dataset == ADULT.title else self._scale
        return self._folder / f"{_hash(repr((rows, run)).encode())}.json"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
