import pytest

from tests.support.proxy import Proxy, write_config


@pytest.fixture(scope="package")
def exact_shop(open_shop, tmp_path_factory):
    """A connection to the open shop, with next to no noise and no empty groups."""
    privacy = open_shop["privacy"] | {"epsilon": 1e26}
    proxy = Proxy(write_config(tmp_path_factory.mktemp("shop"), **open_shop | {"privacy": privacy}))
    with proxy.connect() as connection:
        connection.execute("SET dprovdb.epsilon = 1e19; SET dprovdb.threshold = 1")
        yield connection
    proxy.stop()
    assert "ERROR unexpected" not in proxy.log, proxy.log


@pytest.fixture
def plain_shop(source, open_shop):
    with source.connect("open_shop") as connection:
        yield connection
