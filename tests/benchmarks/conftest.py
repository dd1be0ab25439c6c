import pytest

from benchmarks.evaluation.datasets import Data
from benchmarks.evaluation.laboratory import laboratory


@pytest.fixture(scope="session")
def small():
    return Data(None, scale=0.01)


@pytest.fixture(scope="session")
def orders(small):
    with small.source(["TPC-H"], indexed=False) as url:
        yield url


@pytest.fixture(scope="module")
def lab(small, orders):
    """It patches the product's start-up, so it lasts no longer than a module."""
    with laboratory(small, orders, shared=True) as shared:
        yield shared
