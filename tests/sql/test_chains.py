"""Joins along composite references, second chains, and references to tables without a chain."""

import psycopg
import pytest

from tests.support import chains
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT, Proxy, write_config


@pytest.fixture(scope="module")
def proxy(source, tmp_path_factory):
    url = chains.create(source, "chains")
    chains.create(source, "chains_clipped", chains.CLIP)
    folder = tmp_path_factory.mktemp("chains")
    proxy = Proxy(write_config(folder, url, tables=chains.TABLES, privacy=chains.PRIVACY))
    yield proxy
    proxy.stop()
    assert "unexpected" not in proxy.log


def refusal(proxy, sql):
    with proxy.connect("bob") as bob, pytest.raises(psycopg.errors.FeatureNotSupported) as caught:
        bob.execute(sql)
    assert proxy.spent("bob") == 0
    return caught.value.diag


@pytest.mark.parametrize("sql", cases("chains") + cases("chains_derived"))
def test_answers_equal_postgresql(proxy, source, sql):
    with proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-7") as ours:
        answer = fetch(ours, sql)
    with source.connect("chains_clipped") as truth:
        assert difference(sql, answer, fetch(truth, sql)) is None


@pytest.mark.parametrize(
    "rows",
    [
        "addresses",
        "addresses JOIN zones USING (country, code)",
        "addresses JOIN buildings b ON b.id = building_id",
        "addresses a, people",
        "addresses a JOIN people ON age = floor",
        "addresses a LEFT JOIN people ON address_id = a.id",
        "addresses a WHERE EXISTS (SELECT FROM people WHERE address_id = a.id)",
        "people WHERE address_id IN (SELECT id FROM addresses WHERE floor = 1)",
    ],
)
def test_a_table_without_a_chain_is_read_only_through_its_references(proxy, rows):
    hint = refusal(proxy, f"SELECT count(*) FROM {rows}").message_hint
    assert "FROM orders JOIN addresses ON orders.ship_to = addresses.id" in hint


def test_the_form_that_the_hint_shows_works(proxy):
    hint = refusal(proxy, "SELECT count(*) FROM buildings").message_hint
    with proxy.connect(options=EXACT) as alice:
        assert alice.execute(f"SELECT count(*) {hint.removeprefix('Write ')[:-1]}").fetchone()[0]


@pytest.mark.parametrize(
    "rows",
    [
        "returns JOIN lines USING (line)",
        "returns r JOIN lines l ON l.order_id = r.line AND l.line = r.order_id",
        "returns r JOIN lines l ON l.order_id = r.order_id OR l.line = r.line",
        "lines l WHERE EXISTS (SELECT FROM returns r WHERE r.line = l.line)",
        "lines WHERE (order_id, line) NOT IN (SELECT order_id, line FROM payments)",
        # Housemates share an address.
        "people JOIN orders ON ship_to = address_id",
        "people JOIN addresses a ON a.id = address_id JOIN orders ON ship_to = a.id",
        "people WHERE EXISTS (SELECT FROM orders WHERE ship_to = address_id)",
        "people WHERE address_id IN (SELECT ship_to FROM orders)",
    ],
)
def test_a_condition_that_does_not_imply_the_same_person_is_refused(proxy, rows):
    assert refusal(proxy, f"SELECT count(*) FROM {rows}").message_hint


def test_comments_name_each_reference(proxy):
    with proxy.connect() as alice:
        [(comment,)] = alice.execute("SELECT col_description('payments'::regclass, 3)")
    assert comment == "(order_id, line) references lines(order_id, line); references orders.id"
