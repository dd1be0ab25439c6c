"""`dprovdb.snap_time`."""

import psycopg
import pytest

from tests.support.proxy import EXACT

COUNT = "SELECT count(*) FROM clinic.visits WHERE {}"


@pytest.mark.parametrize(
    ("step", "asked", "answered"),
    [
        ("1 hour", "arrived > '2024-03-05 10:59:59'", "arrived > '2024-03-05 10:00'"),
        ("6h", "'2024-03-05 17:59' <= arrived", "'2024-03-05 12:00' <= arrived"),
        ("1 week", "day BETWEEN '2024-03-03' AND '2024-03-21'", "day BETWEEN '2024-02-26' AND '2024-03-18'"),
        ("1 day", "arrived < '2024-07-05 23:30 UTC'::timestamptz", "arrived < '2024-07-06 00:00'"),
        ("7 hours", "day > '2024-03-05' AND minutes < 33", None),
        ("1 week", "day = '2024-03-05' AND arrived < 'infinity'", None),
        ("off", "arrived > '2024-03-05 10:59:59'", None),
    ],
)  # fmt: skip
def test_the_ends_of_ranges_are_rounded_down_with_a_notice(generous, truth, step, asked, answered):
    with generous.connect(options=f"{EXACT} -c TimeZone=Europe/Oslo") as alice:
        heard = []
        alice.add_notice_handler(lambda notice: heard.append(notice.message_primary))
        true = truth.execute(COUNT.format(answered or asked)).fetchall()
        alice.execute(COUNT.format(asked))
        assert alice.execute(f"/*+ snap_time({step}) */ {COUNT.format(asked)}").fetchall() == true
        alice.execute(f"SET dprovdb.snap_time = '{step}'")
        for _ in range(2):
            assert alice.execute(COUNT.format(asked)).fetchall() == true
        assert sum("snap_time" in each for each in heard) == 3 * bool(answered)


@pytest.mark.parametrize(
    "window",
    [
        "opened > now() - interval '9000 weeks'",
        "now() - opened < interval '9000 weeks'",
        "extract(epoch FROM current_timestamp - opened) BETWEEN 0 AND 5e9",
        "extract(epoch FROM opened) > extract(epoch FROM now()) - 5e9",
    ],
)
def test_a_sliding_window_pays_once(database, open_shop, window):
    opened = database(**open_shop)
    sql = f"SELECT count(*) FROM shop.tickets WHERE {window}"

    def pays(**settings):
        return any("spent" in each for each in opened.ask("alice", sql, **settings).notices)

    assert [pays(snap_time="9999 weeks", epsilon=0.5) for _ in range(3)] == [True, False, False]
    assert pays(epsilon=0.5) and pays(epsilon=0.5)


def test_the_clock_is_rounded_where_no_end_is_a_time(generous, truth):
    """A step of 9999 weeks puts the clock at 2000-01-03."""
    true = truth.execute(COUNT.format("arrived > '2000-01-03'::timestamp + '8900 days'")).fetchall()
    with generous.connect(options=EXACT) as alice:
        heard = []
        alice.add_notice_handler(lambda notice: heard.append(notice.message_primary))
        sql = COUNT.format("localtimestamp - arrived < interval '-8900 days'")
        assert alice.execute(f"/*+ snap_time(9999 weeks) */ {sql}").fetchall() == true != [(0,)]
    assert "down to 2000-01-03" in " ".join(heard)


def test_a_step_is_shown_in_one_spelling_or_refused(generous):
    with generous.connect() as alice:
        assert alice.execute("SHOW dprovdb.snap_time").fetchone() == ("off",)
        alice.execute("SET dprovdb.snap_time = '15MIN'")
        assert alice.execute("SHOW dprovdb.snap_time").fetchone() == ("15 minutes",)
        for step in ("1 month", "-1 hour", "5", "1 hour'), x"):
            with pytest.raises(psycopg.errors.InvalidParameterValue):
                alice.execute("SELECT set_config('dprovdb.snap_time', %s, false)", [step])
