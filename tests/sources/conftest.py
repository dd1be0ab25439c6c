import itertools

import pytest

from tests.sources.databases import Database

_numbers = itertools.count()


@pytest.fixture
def db(source, tmp_path):
    made = Database(source, f"sources_{next(_numbers)}", tmp_path)
    yield made
    made.owner.close()
