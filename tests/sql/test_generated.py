"""Generated queries, held to PostgreSQL's answers on the clipped tables.

DPROVDB_GENERATED_QUERIES sets how many run on the example tables; half as many run on the awkward
one. `pytest -s` shows how many were answered, and the refusals by code.
"""

import os
from collections import Counter

import psycopg
import pytest
from psycopg.types.string import TextLoader

from tests.sql import awkward
from tests.sql.generator import ERROR, Generator
from tests.sql.vocabulary import ADULT, AWKWARD, VISITS
from tests.support.compare import difference, fetch

pytestmark = pytest.mark.slow

QUERIES = int(os.environ.get("DPROVDB_GENERATED_QUERIES", "240"))
_BATCH = 1000  # for one proxy, whose budget they must not use up
_VARIANTS = 4  # of one shape: three with other literals, and one with bound parameters
_REFUSALS = ("0A000", "54000", "22003", "22012", "22008", "2201E", "2201F", "2201G")
_SETTINGS = [
    ("UTC", "ISO, MDY", "postgres"),
    ("America/New_York", "SQL, DMY", "sql_standard"),
    ("Asia/Kolkata", "German", "iso_8601"),
]


def batches(count):
    return [range(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]


def attempt(connection, sql, parameters):
    try:
        return fetch(psycopg.RawCursor(connection), sql, parameters or None, prepare=False)
    except psycopg.Error as error:
        return error


def judge(ours, truth, query):
    """The outcome, and the fault if there is one."""
    answer, right = (attempt(each, query.sql, query.parameters) for each in (ours, truth))
    if isinstance(answer, psycopg.Error):
        if isinstance(right, psycopg.Error) and answer.sqlstate[:2] in ("22", "42", "0A", "54"):
            return "fails in PostgreSQL too", None
        hinted = answer.diag.message_hint or answer.sqlstate[:2] == "22"  # a constant's own error
        proper = answer.sqlstate in _REFUSALS and hinted
        return f"refused {answer.sqlstate}", None if proper else f"{answer.sqlstate} {answer}"
    if isinstance(right, psycopg.Error):  # on a row that the answer does not need
        return "answered, though PostgreSQL fails", None
    fault = difference(query.sql, answer, right, query.slack)
    if fault and awkward.TABLE in query.sql:
        tamer = query._replace(sql=query.sql.replace(awkward.TABLE, awkward.WITHOUT_TINY))
        return "answered, but for tiny numbers", judge(ours, truth, tamer)[1]
    return "answered", fault


def run(proxy, truth, vocabularies, numbers):
    outcomes, faults = Counter(), []
    with proxy.connect(options=f"-c dprovdb.error={ERROR} -c dprovdb.threshold=1") as ours:
        for connection in (ours, truth):
            for type in ("date", "timestamp", "timestamptz", "interval", "time"):
                connection.adapters.register_loader(type, TextLoader)
        for number in numbers:
            shape, variant = divmod(number, _VARIANTS)
            zone, dates, intervals = _SETTINGS[shape % len(_SETTINGS)]
            for connection in (ours, truth) if variant == 0 else ():
                connection.execute(
                    f"SET TimeZone = '{zone}'; SET DateStyle = '{dates}';"
                    f" SET IntervalStyle = {intervals}"
                )
            vocabulary = vocabularies[shape % len(vocabularies)]
            query = Generator(vocabulary, shape, number, bound=variant == _VARIANTS - 1).query()
            outcome, fault = judge(ours, truth, query)
            outcomes[outcome] += 1
            if fault:
                faults.append(
                    f"{number} in {zone}: {query.sql} {query.parameters}\n  {fault[:600]}"
                )
    print(dict(outcomes))
    assert not faults, "\n".join(faults)
    return outcomes["answered"] / (len(numbers) - outcomes["fails in PostgreSQL too"])


@pytest.fixture
def proxy(serve, small):
    return serve(**small, privacy={"epsilon": 1e24}, limits={"stored_cells": 10**9})


@pytest.mark.parametrize("numbers", batches(QUERIES), ids=str)
def test_queries_on_the_examples_equal_postgresql(proxy, small_truth, numbers):
    assert run(proxy, small_truth, [ADULT, VISITS], numbers) > 0.85


@pytest.mark.parametrize("numbers", batches(QUERIES // 2), ids=str)
def test_no_row_of_the_awkward_table_fails_a_scan_or_is_misread(proxy, small_truth, numbers):
    assert run(proxy, small_truth, [AWKWARD], numbers) > 0.5
