"""What the rewriter makes of queries on a schema that declares no bound, cap or list."""

from unittest.mock import patch

import pytest

import dprovdb
from dprovdb.sql.select import Analyser
from tests.support.compare import cases
from tests.support.proxy import write_config


class _Analysed(BaseException):
    pass


@pytest.fixture(scope="module")
def database(open_shop, tmp_path_factory):
    with dprovdb.open(write_config(tmp_path_factory.mktemp("open"), **open_shop)) as database:
        yield database


def block(database, sql):
    analyse = Analyser.analyse

    def stop_after(*arguments):
        raise _Analysed(analyse(*arguments).analysis)

    with patch.object(Analyser, "analyse", stop_after), pytest.raises(_Analysed) as stopped:
        database.ask("alice", sql)
    [found] = stopped.value.args[0].blocks
    return found


@pytest.mark.parametrize("sql", cases("shop_open"))
def test_each_case_is_a_block_of_the_first_table_with_a_chain(database, sql):
    table = block(database, sql).table
    assert table.people and f"FROM {table.label}" in sql


def test_a_reference_to_a_public_table_is_open(database):
    [key] = block(database, "SELECT count(*) FROM shop.orders GROUP BY store_id").keys
    assert key.value.is_open and not key.value.path


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT count(DISTINCT customer_id) FROM shop.payments",
        "SELECT count(DISTINCT o.customer_id) FROM shop.payments JOIN shop.orders o ON o.id = order_id",
        "SELECT count(DISTINCT customer_id) FROM shop.returns JOIN shop.orders o ON o.id = order_id",
    ],
)  # fmt: skip
def test_people_are_counted_through_any_chain(database, sql):
    assert [output.aggregate.name for output in block(database, sql).outputs] == ["people"]


@pytest.mark.parametrize(
    ("sql", "sqlstate"),
    [
        ("SELECT customer_id, count(*) FROM shop.orders GROUP BY 1", "42501"),
        ("SELECT DISTINCT id FROM shop.customers", "42501"),
        ("SELECT id::bigint, count(*) FROM shop.orders GROUP BY 1", "42501"),
        ("SELECT count(*) FROM shop.returns GROUP BY ROLLUP (reason, order_id)", "42501"),
        ("SELECT count(*) FROM shop.payments p JOIN shop.orders o ON o.id = order_id GROUP BY o.customer_id", "42501"),
        ("SELECT * FROM (SELECT count(*) FROM shop.order_lines GROUP BY order_id, line) t", "42501"),
        ("SELECT postcode, count(*) FROM shop.addresses GROUP BY 1", "0A000"),
    ],
)  # fmt: skip
def test_refusals_have_a_hint(database, sql, sqlstate):
    with pytest.raises(dprovdb.Error) as refusal:
        block(database, sql)
    assert refusal.value.sqlstate == sqlstate and refusal.value.hint


def test_a_part_of_a_key_is_an_ordinary_group(database):
    assert block(database, "SELECT count(*) FROM shop.order_lines GROUP BY line").keys


def test_the_catalog_says_what_is_open(database):
    listed = (
        "SELECT column_name, min, values FROM dprovdb.columns WHERE table_name = 'shop.profiles'"
    )
    assert database.ask("alice", listed).rows == [
        ("newsletter", None, ["false", "true"]),
        ("height", None, None),
    ]
    comments = "SELECT obj_description(t), col_description(t, 3) FROM to_regclass('shop.orders') t"
    [(table, column)] = database.ask("alice", comments).rows
    assert "learned" in table and column == "open: it has no declared domain; references stores.id"
