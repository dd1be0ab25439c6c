"""Runs the snippets of docs/clients.md."""

import os
import re
import sys

import pytest

from dprovdb.mirror.embedded import installed_binaries
from tests.clients.programs import java, odbc, output_of
from tests.support.source import ROOT

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs" / "clients.md").read_text(encoding="utf-8")
SNIPPETS = {
    section.partition("\n")[0]: found.groups()
    for section in PAGE.split("\n## ")
    if (found := re.search(r"```(sh|python|java)\n(.*?)```", section, re.DOTALL))
}


@pytest.mark.parametrize("client", SNIPPETS)
def test_a_snippet_prints_counts(generous, tmp_path, client):
    language, code = SNIPPETS[client]
    if client == "ODBC":
        odbc()
    file = tmp_path / {"sh": "example.sh", "python": "example.py", "java": "Example.java"}[language]
    file.write_text(code.replace("6543", str(generous.port)).replace("secret", "alice"))
    command = java() if language == "java" else ["sh" if language == "sh" else sys.executable]
    path = f"{installed_binaries()}{os.pathsep}{os.environ['PATH']}"
    output = output_of([*command, file], tmp_path, PATH=path)
    assert re.search(r"Female\D+\d{3}", output) and "ERROR" not in output, output
