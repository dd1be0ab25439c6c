import socket

import pytest
from pydantic import SecretStr

from dprovdb.mirror.embedded import EmbeddedPostgres
from tests.support.states import ledger_url


@pytest.fixture(scope="module")
def ledgers():
    """A server of their own, which a test may stop if it starts it again."""
    settings = {"listen_addresses": "127.0.0.1", "port": str(free_port()), "fsync": "on"}
    # Defaults that a ledger must not go along with.
    settings |= {"synchronous_commit": "off", "default_transaction_isolation": "repeatable read"}
    with EmbeddedPostgres(settings | {"extra_float_digits": "-5"}) as postgres:
        yield postgres


@pytest.fixture
def url(ledgers):
    return ledger_url(ledgers)


@pytest.fixture
def location(state, tmp_path):
    return tmp_path if state == "state" else SecretStr(state)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
