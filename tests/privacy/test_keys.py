"""Nothing that a user can set decides the noise."""

import ast
import random

import numpy as np
import pytest

import dprovdb
from tests.support.proxy import write_config
from tests.test_layers import modules

BY_AGE = "SELECT age, count(*) FROM adult GROUP BY 1 ORDER BY 1"


def twice(source, folder):
    """One answer from each of two ledgers, with all else alike and every generator seeded."""
    answers = []
    for name in ("one", "other"):
        random.seed(0)
        np.random.seed(0)
        with dprovdb.open(write_config(folder / name, source.url())) as database:
            answers.append(database.ask("alice", BY_AGE, error=10).rows)
    return answers


@pytest.mark.parametrize("seeded", [False, True])
def test_the_same_configuration_gives_other_noise(source, tmp_path, monkeypatch, seeded):
    if seeded:
        monkeypatch.setattr("dprovdb.sources.postgres.cells.new_key", lambda: random.randbytes(32))
    one, other = twice(source, tmp_path)
    assert (one == other) == seeded


def keys_given(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("Secret", "Binned")):
            yield ast.unparse([*node.args, *(each.value for each in node.keywords)][1])


def test_a_key_is_new_or_comes_from_the_ledger_or_from_another():
    found = {(str(path), key) for path, tree in modules() for key in keys_given(tree)}
    assert {each for each in found if each[1] != "new_key()"} == {
        ("state/ledger.py", "key"),
        ("privacy/spreading.py", "hmac.digest(secret.key, b'spread %d' % axis, 'sha256')"),
        ("privacy/clipping.py", "hmac.digest(self.key, b'clipped %d' % bound, 'sha256')"),
        ("privacy/selection.py", "hmac.digest(secret.key, b'chunk %d' % number, 'sha256')"),
    }
    assert list(keys_given(ast.parse("noise.Secret(cells, key=config.seed)"))) == ["config.seed"]
