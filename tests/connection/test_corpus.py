"""The answered queries give the same rows by either protocol, in text and in binary."""

import pytest

from tests.connection.raw import only, run
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT


def is_notice(message):
    return message[0] == "N"


@pytest.mark.parametrize("sql", cases("answered"))
def test_every_mode_gives_the_same_answer(generous, truth, client, sql):
    with generous.connect(options=f"{EXACT} -c dprovdb.error=1e-8") as connection:
        simple = fetch(connection, sql)
        assert difference(sql, simple, fetch(truth, sql)) is None
        assert fetch(connection, sql, prepare=True) == simple
        assert fetch(connection, sql, binary=True) == simple
    client.ask("SET dprovdb.error = 1e-8")
    simple, extended = client.ask(sql), client.ask(run(sql))
    assert not only("E", simple)
    # A notice from planning comes before a simple query's description, and after Describe's.
    assert sorted(extended[2:], key=is_notice) == sorted(simple, key=is_notice)
