"""A plan is used again only for a statement that still means the same."""

from tests.support.proxy import EXACT


def test_a_filter_on_the_clock_is_planned_afresh(generous):
    query = "SELECT count(*) FROM adult WHERE age < 17 + extract(microseconds FROM now()) % 70"
    with generous.connect(options=EXACT) as alice:
        assert len({alice.execute(query).fetchone() for _ in range(12)}) > 1


def test_settings_and_the_threshold_are_part_of_a_plan(generous, truth):
    query = """SELECT count(*) FROM clinic.visits
        WHERE date_trunc('day', day) < timestamptz '2024-01-01 03:00+00'"""
    with generous.connect(options=EXACT) as alice:
        counts = []
        for zone in ("UTC", "America/Los_Angeles", "UTC"):
            for connection in (alice, truth):
                connection.execute(f"SET TimeZone = '{zone}'")
                counts.append(connection.execute(query).fetchone())
        assert counts[::2] == counts[1::2] and counts[0] != counts[2]

        groups = "SELECT age FROM adult WHERE age < 20 GROUP BY age"
        assert len(alice.execute(f"/*+ threshold(0) */ {groups}").fetchall()) == 3
        assert alice.execute(f"/*+ threshold(1e6) */ {groups}").fetchall() == []
