"""The one file here that needs no Spark, so `make test-slow` has it too."""

import subprocess
import sys

import pytest

from tests.support.proxy import write_config

pytestmark = pytest.mark.slow

URL = "sc://127.0.0.1:1"
_MAIN = """
import sys
sys.modules.update(dict.fromkeys(["pyspark", "grpc", "pyarrow"]))
from dprovdb.cli import main
main()
"""


@pytest.mark.parametrize("name", ["init", "check", "serve"])
def test_the_error_says_how_to_install_it(name, tmp_path):
    argument = URL if name == "init" else write_config(tmp_path, URL)
    done = subprocess.run(
        [sys.executable, "-c", _MAIN, name, argument], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1
    assert "pip install '.[spark]'" in done.stderr and "Traceback" not in done.stderr
