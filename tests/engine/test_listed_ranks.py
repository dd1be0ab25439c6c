"""`min`, `max`, `mode` and percentiles, from the noisy count of each listed value."""

import re

import numpy as np
import pytest

from dprovdb.sql.aggregate.ranks import Counts, Tally, _extreme

MEDIAN = "percentile_disc(0.5) WITHIN GROUP (ORDER BY age)"
RANKS = f"{MEDIAN}, min(education_num), max(education_num), mode() WITHIN GROUP (ORDER BY race)"


def test_the_ranks_of_next_to_nobody_are_warned_of_or_hidden(database):
    ask, sql = database().ask, f"SELECT native_country, {RANKS} FROM adult GROUP BY 1"
    warned = ask("alice", sql, unreliable="warn")
    assert re.match(r"mostly noise: percentile_disc\(age\) in \d+ of", warned.notices[-1])
    hidden = {country: ranks for country, *ranks in ask("alice", sql, unreliable="hide").rows}
    assert sum(ranks == [None] * 4 for ranks in hidden.values()) > 25
    assert hidden["United-States"][0] == pytest.approx(37, abs=2)
    assert None not in hidden["United-States"]
    good = ask("alice", f"SELECT {RANKS} FROM adult", unreliable="warn")
    assert not any("noise" in each for each in good.notices)


def test_no_percentile_lies_outside_the_extremes(database):
    ranks = "(ARRAY[0, 0.99, 1]) WITHIN GROUP (ORDER BY education_num)"
    sql = (
        f"SELECT min(education_num), max(education_num), percentile_disc{ranks},"
        f" percentile_cont{ranks} FROM adult GROUP BY occupation"
    )
    rows = [row for row in database().ask("alice", sql).rows if None not in row]
    assert len(rows) > 4
    assert all(low <= rank <= high for low, high, disc, cont in rows for rank in disc + cont)


def test_without_a_search_a_long_domain_has_a_coarse_histogram(database, truth):
    ask = database(privacy={"mechanism": "additive", "epsilon": 30}).ask
    answer = ask("alice", "SELECT min(fee), max(fee) FROM clinic.visits")
    [(least, most)] = answer.rows
    [(below,)] = truth.execute("SELECT count(*) FROM clinic.visits WHERE fee < %s", [least])
    said = re.search(r"min\(fee\): up to about ([\d,]+) rows", answer.notices[-1])
    assert below < 1500 and int(said[1].replace(",", "")) < 1500 and most > 480


@pytest.mark.parametrize(("thin", "values"), [(0, ["0"]), (6, None)])
def test_a_value_that_most_rows_may_pass_is_no_extreme(thin, values):
    counts = np.array([2000.0] + [0] * 9 + [thin] * 400)
    own = Counts(np.arange(410), counts, np.full(410, 30.0))
    tally = Tally(list(map(str, range(410))), 1, {0: own})
    assert _extreme(tally, own, None).values == values
