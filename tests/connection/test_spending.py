"""What spends and what does not, and the settings that decide how much."""

from itertools import count

import pytest

from tests.connection.raw import bind, describe, execute, log_in, only, parse, run
from tests.support.proxy import Proxy, write_config

AGES = "SELECT age, count(*) FROM adult GROUP BY 1 ORDER BY 1"
_finer = (50 / 1.1**i for i in count())


@pytest.fixture(scope="module")
def proxy(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spending")
    proxy = Proxy(write_config(folder, source.url(), privacy={"epsilon": 1000}))
    yield proxy
    proxy.stop()
    assert "unexpected" not in proxy.log


@pytest.fixture
def buyer(proxy):
    """Asks for more precision than any test before it, so its first answer must be bought."""
    with log_in(proxy, options=f"-c dprovdb.error={next(_finer)}") as raw:
        yield raw


def asked(raw, hint=""):
    return raw.rows(f"{hint} EXPLAIN {AGES}")[0][0].decode().removeprefix("Asked: dprovdb.")


def test_only_execution_spends(proxy, buyer):
    before = proxy.spent()
    for step in (
        parse(AGES, "s") + describe("S", "s") + bind(statement="s") + describe("P"),
        parse(f"DECLARE c CURSOR WITH HOLD FOR {AGES}") + bind(),
        *(f"PREPARE p AS {AGES}", "EXPLAIN EXECUTE p", f"EXPLAIN {AGES}", f"{AGES} LIMIT 0"),
        run(f"{AGES} LIMIT $1", "0"),
    ):
        assert buyer.error(step) is None
    assert proxy.spent() == before
    assert len(only("N", buyer.ask(bind(statement="s") + execute()))) == 1
    assert proxy.spent() > before


def test_a_statement_that_cannot_run_spends_nothing(proxy, buyer):
    before = proxy.spent()
    assert buyer.error(f"{AGES}; SELEC") == "42601"
    assert buyer.error(f"DECLARE c CURSOR FOR {AGES}") == "25P01"
    assert buyer.error(f"COPY ({AGES}) TO STDOUT (FORMAT xml)") == "22023"
    assert buyer.error(run("SELECT 1 / 0") + run(AGES)) == "22012"
    assert buyer.error(run(AGES, results=[0, 0, 0])) == "08P01"
    buyer.ask("DECLARE c CURSOR WITH HOLD FOR SELECT 1")
    assert buyer.error(f"DECLARE c CURSOR WITH HOLD FOR {AGES}") == "42P03"
    assert proxy.spent() == before


def test_further_fetches_draw_no_new_noise_and_rollback_refunds_nothing(proxy, buyer):
    before = proxy.spent()
    buyer.ask(f"BEGIN; DECLARE c SCROLL CURSOR FOR {AGES}")
    first = buyer.rows(parse(AGES) + bind(portal="p") + execute("p", 10))
    answer = buyer.rows(AGES)
    buyer.ask(f"SET dprovdb.error = {[next(_finer) for _ in range(8)][-1]}")
    assert buyer.rows(AGES) != answer
    buyer.ask("SET dprovdb.error = 1e-3")
    spent = proxy.spent()

    assert first + buyer.rows(execute("p")) == answer
    assert buyer.rows("FETCH ALL c") == answer
    backward = buyer.rows(run("FETCH BACKWARD ALL c", results=[1]))
    assert [tuple(b"%d" % int.from_bytes(v) for v in row) for row in backward] == answer[::-1]
    buyer.ask("ROLLBACK")
    assert proxy.spent() == spent > before


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ("", "error = 50"),
        ("SET .variance = 9; SET .epsilon = 0.1", "epsilon = 0.1"),
        ("SET .epsilon = 0.1; SET .variance = 9; SET .threshold = 3", "variance = 9"),
        ("SET .variance = 9; SET .error TO '20'", "error = 20"),
        ("SET .error = 20; SET .variance = 9; RESET .variance", "error = 20"),
        ("SET .variance = 9; SET .epsilon = 1; RESET .epsilon", "variance = 9"),
        ("SET .variance = 9; SET .epsilon = 1; RESET .variance", "epsilon = 1"),
        ("SET .variance = 9; RESET .error", "error = 50"),
        ("SET .variance = 9; RESET ALL", "error = 50"),
        ("SET .variance = 9; DISCARD ALL", "error = 50"),
        ("SET .variance = 9; BEGIN; SET .epsilon = 1; ROLLBACK", "variance = 9"),
        ("BEGIN; SET .variance = 9; SAVEPOINT s; SET .error = 1; ROLLBACK TO s", "variance = 9"),
        ("SET .variance = 9; BEGIN; SET LOCAL .epsilon = 1", "epsilon = 1"),
        ("SET .variance = 9; BEGIN; SET LOCAL .error = 1; COMMIT", "variance = 9"),
        ("BEGIN; SET LOCAL .epsilon = 1; SET .variance = 9", "variance = 9"),
        ("SELECT set_config('DProvDB.Variance', '2.5e3', false)", "variance = 2500"),
        ("SELECT set_config('dprovdb.variance', '9', true)", "error = 50"),
    ],
)
def test_the_accuracy_set_last_decides(proxy, steps, expected):
    with log_in(proxy) as raw:
        for step in steps.replace(" .", " dprovdb.").split(";"):
            assert raw.error(step) is None
        assert asked(raw) == expected
        name, _, value = expected.split()
        assert raw.value("SHOW dprovdb.mode") == name
        assert raw.value(f"SHOW dprovdb.{name}") == value
        assert raw.value(f"SELECT current_setting('dprovdb.{name}')") == value


def test_reset_returns_to_the_connections_options(proxy):
    with log_in(proxy, options="-c dprovdb.error=5 -c dprovdb.variance=9") as raw:
        for reset in ("RESET dprovdb.epsilon", "RESET ALL"):
            raw.ask(f"SET dprovdb.epsilon = 1; {reset}")
            assert asked(raw) == "variance = 9"


def test_a_hint_holds_for_one_statement(proxy):
    with log_in(proxy) as raw:
        assert asked(raw, "/*+ variance(2500) threshold(2) */") == "variance = 2500"
        assert asked(raw) == "error = 50"
        assert raw.error(f"/*+ varience(1) */ {AGES}") == "22023"


@pytest.mark.parametrize("value", ["0", "-1", "NaN", "Infinity", "1e999", "1e-999", "ten", "1_0"])
def test_bad_values_are_refused_by_every_route(proxy, value):
    with log_in(proxy) as raw:
        for name in ("error", "variance", "epsilon"):
            assert raw.error(f"SET dprovdb.{name} = '{value}'") == "22023"
            assert raw.error(f"SELECT set_config('dprovdb.{name}', '{value}', false)") == "22023"
            assert raw.error(f"/*+ {name}({value}) */ {AGES}") == "22023"
        assert asked(raw) == "error = 50"
    with log_in(proxy, options=f"-c dprovdb.error={value}") as raw:
        assert only("E", raw.greeting) == [("22023", None)]


def test_a_misspelt_setting_is_refused(client):
    assert client.error("SET dprovdb.eror = 1") == "42704"
    assert client.error("SET dprovdb.mode = error") == "55P02"
    assert client.error("SET dprovdb.threshold = -1") == "22023"
    assert client.error("SET dprovdb.threshold = 0") is None
