"""Start-up records the log in long stretches, and must reach the totals that the server had."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dprovdb.privacy.mechanisms import MECHANISMS, Demand
from dprovdb.privacy.provenance import Provenance, SnapshotId

GROUPS = {"a": "x", "b": "x", "c": "y"}
requests = st.tuples(st.sampled_from("abc"), st.sampled_from("uv"), st.floats(0.001, 1))


@pytest.mark.parametrize("name", MECHANISMS)
@given(st.lists(requests, max_size=30))
def test_a_stretch_gives_the_same_totals_as_one_release_at_a_time(name, asked):
    mechanism = MECHANISMS[name](1e-6, 1e-9)
    live, replayed = Provenance(mechanism.nested), Provenance(mechanism.nested)
    for analyst, group in GROUPS.items():
        live.move(analyst, group)
        replayed.move(analyst, group)
    log = []
    for analyst, view, precision in asked:
        column = live.column(SnapshotId(view, 0))
        if not Demand(precision).is_met_by(column.latest.get(analyst)):
            log.append(mechanism.release(column, analyst, Demand(precision)))
            live.record(log[-1])
    replayed.record(*log)
    assert (replayed.by_analyst, replayed.groups) == (live.by_analyst, live.groups)
