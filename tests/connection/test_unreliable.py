"""What an analyst is told of numbers that are mostly noise, and of values that cannot occur."""

import pytest

import dprovdb
from tests.support.proxy import write_config

COUNTRIES = "SELECT native_country, count(*), avg(hours_per_week) FROM adult GROUP BY 1"
NOBODY = "FROM adult WHERE age = 17 AND education = 'Doctorate'"


@pytest.fixture(scope="module")
def ask(source, tmp_path_factory):
    changes = {"privacy": {"epsilon": 1e12}, "settings": {}}
    path = write_config(tmp_path_factory.mktemp("told"), source.url(), **changes)
    with dprovdb.open(path) as database:
        yield lambda sql, user="alice", **settings: database.ask(user, sql, **settings)


def warnings(answer):
    return [each for each in answer.notices if each.startswith("mostly noise")]


def test_a_free_answer_gets_the_same_one_warning_as_a_paid_one(ask):
    first, *repeats = (ask(COUNTRIES) for _ in range(3))
    [warning] = warnings(first)
    small = sum(count <= 150 for _, count, _ in first.rows)
    assert "avg(hours_per_week) in " in warning and small > 30
    assert abs(int(warning.split("count(*) in ")[1].split()[0]) - small) <= 3
    assert [each.notices for each in repeats] == [[warning]] * 2


def test_hide_gives_null_in_their_place_and_show_says_nothing(ask):
    warned = ask(COUNTRIES)
    shown, hidden = ask(COUNTRIES, unreliable="show"), ask(f"/*+ unreliable(hide) */ {COUNTRIES}")
    assert (shown.rows, shown.notices, hidden.notices) == (warned.rows, [], [])
    kept = [row for row in hidden.rows if row[1:] != (None, None)]
    assert len(hidden.rows) == len(shown.rows) and 2 <= len(kept) < 12
    assert set(kept) < set(shown.rows) and min(count for _, count, _ in kept) > 100
    with pytest.raises(dprovdb.Error, match="invalid value"):
        ask(COUNTRIES, unreliable="maybe")


@pytest.mark.parametrize(
    ("sql", "is_warned"),
    [
        ("SELECT sex, count(*), sum(age), stddev(age) FROM adult GROUP BY 1", False),
        (f"{COUNTRIES} ORDER BY 2 DESC LIMIT 2", False),
        (f"{COUNTRIES} HAVING count(*) > 400", False),
        (f"{COUNTRIES} ORDER BY 2 DESC LIMIT 20", True),
        (f"{COUNTRIES} HAVING count(*) < 400", True),
        ("SELECT count(*) FROM adult WHERE false", False),
        ("SELECT dprovdb.stderr(count(*)) FROM adult GROUP BY native_country", False),
        ("SELECT sum(capital_gain) FROM adult GROUP BY native_country", True),
    ],
)
def test_only_numbers_that_reach_the_result_are_warned_of(ask, sql, is_warned):
    for _ in range(2):
        assert bool(warnings(ask(sql))) == is_warned


def test_a_subquery_that_is_mostly_noise_is_warned_of(ask):
    sql = f"SELECT count(*) FROM adult WHERE coalesce(age > (SELECT avg(age) {NOBODY}), true)"
    assert any(
        "avg(age)" in each for each in warnings(ask(sql)) + warnings(ask(sql.replace("17", "18")))
    )


def test_a_count_over_a_range_is_warned_of_on_the_fast_path_too(ask):
    ask("SELECT age, count(*) FROM adult GROUP BY 1", error=20)
    for setting in ("warn", "hide"):
        answers = [
            ask(f"SELECT count(*) FROM adult WHERE age = {age}", unreliable=setting)
            for age in (30, 31, 85, 86, 87, 88)
        ]
        told = [
            bool(each.notices) if setting == "warn" else each.rows == [(None,)] for each in answers
        ]
        assert told[:2] == [False, False] and sum(told) >= 3


def test_an_exact_zero_is_not_noise(ask):
    answer = ask(f"SELECT count(*), sum(age), avg(age) {NOBODY}", "bob", error=1e-4)
    assert answer.rows == [(0, None, None)] and not warnings(answer)


@pytest.mark.parametrize(
    ("condition", "told"),
    [
        ("sex = 'male'", "'male' is not a listed value of sex; the nearest is 'Male'"),
        (
            "race NOT IN ('White', 'Blak')",
            "'Blak' is not a listed value of race; the nearest is 'Black'",
        ),
        ("age > 95", "95 is outside the declared range of age; the nearest is 90"),
        ("age BETWEEN 0 AND 40", "0 is outside the declared range of age; the nearest is 17"),
        ("age < 91 AND sex = 'Male'", None),
        ("age BETWEEN 17 AND 90 AND lower(sex) = 'male'", None),
    ],
)
def test_a_value_that_no_clipped_row_has_is_named_with_the_nearest(ask, condition, told):
    ask("SELECT age, count(*) FROM adult GROUP BY 1", error=5)
    for _ in range(3):  # the later ones may take a fast path
        notices = ask(f"SELECT count(*) FROM adult WHERE {condition}").notices
        assert [each for each in notices if "the nearest is" in each] == [told] * bool(told)


MALE = "'male' is not a listed value of sex; the nearest is 'Male'"
PATTERN = "the test against 'male%' matches no listed value of sex; the nearest is 'Male'"
BY_SEX = "SELECT sex, count(*) AS n FROM adult GROUP BY sex"
VISITS = "SELECT count(*) FROM clinic.visits WHERE arrived::date"


@pytest.mark.parametrize(
    ("sql", "told"),
    [
        (f"{BY_SEX} HAVING sex = 'male' AND count(*) > 0", MALE),
        (f"SELECT n FROM ({BY_SEX}) AS s WHERE sex IN ('male', 'Female')", MALE),
        (f"WITH s AS ({BY_SEX}) SELECT * FROM (SELECT n, sex AS x FROM s) t WHERE x = 'male'", MALE),
        (f"{BY_SEX} HAVING sex NOT LIKE 'male%'", PATTERN),
        ("SELECT count(*) FROM adult WHERE sex LIKE 'male%'", PATTERN),
        (
            "SELECT count(*) FROM adult WHERE upper(sex) = 'male'",
            "the test against 'male' matches no listed value of sex",
        ),
        (
            f"{VISITS} = '2022-01-01'",
            "the test against 2022-01-01 matches nothing in the declared range of arrived, ",
        ),
        (f"{VISITS} = '2024-03-05'", None),
        (f"{BY_SEX} HAVING sex ILIKE 'male' OR sex NOT LIKE 'F%' OR count(*) < 0", None),
        (f"SELECT n FROM ({BY_SEX} UNION SELECT 'male', 1) AS s WHERE sex = 'male'", None),
        ("SELECT count(*) FROM adult GROUP BY ROLLUP (sex) HAVING coalesce(sex, 'all') = 'all'", None),
        ("SELECT age FROM adult WHERE age > 20 GROUP BY 1 HAVING 9 / (age - 17) < 1", None),
    ],
)  # fmt: skip
def test_so_is_any_test_of_a_declared_column_that_nothing_passes(ask, sql, told):
    for _ in range(3):
        found = [each for each in ask(sql).notices if "listed" in each or "declared range" in each]
        assert [each[: len(told or "")] for each in found] == [told] * bool(told)
