"""Golden vectors of the noise. If one changes, stored snapshots give new answers at no charge."""

import hmac
from statistics import NormalDist

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from dprovdb.privacy.ladder import brownian
from dprovdb.privacy.mechanisms import MECHANISMS, Demand
from dprovdb.privacy.noise import Secret, normals
from tests.privacy.accountant import Accountant

KEY = bytes(range(32))

SYNOPSES = {
    "lossless": [
        [-29.0, 23.5, -297.5, 1000003.0],
        [-11.75, -10.0, -263.0, 999995.25],
        [-16.0, -18.0, -261.0, 1000003.0],
    ],
    "additive": [
        [27.5, -5.0, -257.5, 1000025.5],
        [4.25, 26.25, -263.75, 1000013.0],
        [-35.0, 19.0, -260.5, 1000022.5],
    ],
    "vanilla": [
        [27.5, -5.0, -257.5, 1000025.5],
        [6.25, 6.0, -275.5, 1000025.75],
        [12.0, 15.0, -214.0, 1000033.0],
    ],
}


def test_normals():
    golden = [-0.3293679783860783, 0.36749311314233657, 0.468470795704475, -0.44872489990012837]
    assert normals(KEY, "rung 32768", 4).tolist() == pytest.approx(golden, rel=1e-14, abs=0)


def test_normals_are_derived_as_documented():
    cipher = Cipher(algorithms.AES(hmac.digest(KEY, b"rung 7", "sha256")), modes.ECB())
    stream = cipher.encryptor().update(b"".join(block.to_bytes(16) for block in range(500)))
    words = [int.from_bytes(stream[i : i + 8], "little") for i in range(0, len(stream), 8)]
    expected = [NormalDist().inv_cdf((w // 2 + 0.5) / 2**64) * (-1) ** (w % 2) for w in words]
    assert normals(KEY, "rung 7", 1000).tolist() == pytest.approx(expected, abs=1e-13)


def test_brownian():
    golden = {
        "rung 32768": 9.094947017729282e-13,
        "rung 16384": 0.00390625,
        "rung 8192": 0.24932395444574787,
        "rung 12288": 0.9990260781865311,
        "rung 10240": 3.926714182907877,
        "rung 11264": 3.008585837786335,
        "rung 10752": 6.17443238379842,
        "rung 11008": 0.01766208768987202,
        "rung 10880": 0.025724394733818233,
        "rung 10816": 0.03665255535363662,
        "rung 10784": 0.05193179200958365,
        "rung 10768": 0.07347710061567167,
        "rung 10760": 0.10392450069298112,
        "rung 10756": 0.14697574818938702,
        "rung 10754": 0.20785662024048765,
        "rung 10753": 0.29395419012615104,
    }
    assert brownian(10753) == pytest.approx(golden, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", MECHANISMS)
def test_synopses(name):
    accountant = Accountant(MECHANISMS[name](1e-6, 1e-9))
    for analyst, precision in [("alice", 0.01), ("bob", 0.04), ("alice", 0.02)]:
        accountant.ask(analyst, x=Demand(precision))
    secret = Secret([0, 1, -250, 10**6], KEY)
    released = [secret.synopsis(accountant.recipe(r), 3, r.precision) for r in accountant.releases]
    assert [cells.tolist() for cells in released] == SYNOPSES[name]
