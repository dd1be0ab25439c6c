import pytest

from tests.release.commands import Commands

pytest.register_assert_rewrite("tests.release.interface")


@pytest.fixture(scope="session")
def cli(copied_clusters):
    with Commands(quick_start=True) as commands:
        yield commands
