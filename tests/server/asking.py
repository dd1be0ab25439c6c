"""Small steps that the tests of a running server share."""

import time

import psycopg
import pytest


def ask(connection, sql, **setting):
    """The rows, after setting one of error, variance and epsilon."""
    for name, value in setting.items():
        connection.execute(f"SET dprovdb.{name} = {value}")
    return connection.execute(sql).fetchall()


def refused(sqlstate, connection, sql, **setting):
    """The error's fields. The connection must stay usable, and its analyst must pay nothing."""
    before = ask(connection, "SELECT * FROM dprovdb.budget")
    with pytest.raises(psycopg.Error) as error:
        ask(connection, sql, **setting)
    assert error.value.sqlstate == sqlstate, error.value
    assert ask(connection, "SELECT * FROM dprovdb.budget") == before
    return error.value.diag


def notices_of(connection):
    """A list that fills with the connection's notices."""
    messages = []
    connection.add_notice_handler(lambda notice: messages.append(notice.message_primary))
    return messages


def analysts(**privileges):
    return {name: {"privilege": number, "password": name} for name, number in privileges.items()}


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)
