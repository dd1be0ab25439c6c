import pytest

from tests.support.proxy import Proxy, write_config


def with_limit(open_shop, epsilon, **changes):
    return open_shop | {"privacy": open_shop["privacy"] | {"epsilon": epsilon}} | changes


@pytest.fixture(scope="session")
def exact_shop(open_shop, tmp_path_factory):
    """A connection to the open shop, with next to no noise and no empty groups."""
    proxy = Proxy(write_config(tmp_path_factory.mktemp("shop"), **with_limit(open_shop, 1e26)))
    with proxy.connect() as connection:
        connection.execute("SET dprovdb.epsilon = 1e19; SET dprovdb.threshold = 1")
        yield connection
    proxy.stop()
    assert "ERROR unexpected" not in proxy.log, proxy.log


@pytest.fixture
def plain_shop(source, open_shop):
    with source.connect("open_shop") as connection:
        yield connection


@pytest.fixture
def shop(database, open_shop):
    """Opens the shop in process, with this limit and these changes."""
    return lambda epsilon=3, **changes: database(**with_limit(open_shop, epsilon, **changes))
