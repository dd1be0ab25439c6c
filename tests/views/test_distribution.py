"""Closing in on a rank, on imagined histograms."""

import numpy as np
import pytest

from dprovdb.views import distribution
from dprovdb.views.distribution import Distribution, sure
from dprovdb.views.line import Line

PEOPLE, SIGMA = 5000, 10
SHAPES = {
    "moments": (lambda chance: np.floor(1.7e9 + 6e7 * chance.random(PEOPLE)), 6),
    "prices": (lambda chance: chance.lognormal(4, 1, PEOPLE).round(2), 2),
    "about 0": (lambda chance: chance.normal(0, 10, PEOPLE), None),
    "whole": (lambda chance: -1.0 * chance.geometric(0.3, PEOPLE), 0),
    "mostly 0": (lambda chance: chance.random(PEOPLE) * (chance.random(PEOPLE) < 0.4), None),
    "any size": (lambda chance: chance.normal(size=PEOPLE) * 10 ** chance.uniform(-40, 40), None),
}


def search(values, digits, share, sigma, chance):
    def read(cut):
        cells = np.searchsorted(cut.edges[1:-1], values, "right")
        counts = np.bincount(cells, minlength=len(cut.edges) - 1)
        return cut.read(counts + chance.normal(0, sigma, len(counts)), sigma, sure(len(counts)))

    found = read(Distribution.unknown(Line(digits=digits)).first_cut(10_000))
    for _ in range(24):
        if cut := found.closer_cut([share * found.total], 10_000):
            found = read(cut)
    if found.total and sigma > 1:
        found = read(found.last_cut([share * found.total]))
    found = found.placed() if share == 1 else found
    return found.value(share * found.total) if found.total else None


def misses(name, share, draws=25):
    """In people. A value beyond the data counts as many as so long a stretch of it holds."""
    chance, (make, digits) = np.random.default_rng(0), SHAPES[name]
    for _ in range(draws):
        values = np.sort(make(chance))
        value = search(values, digits, share, SIGMA, chance)
        below, up_to = (np.searchsorted(values, value, side) for side in ("left", "right"))
        past = max(value - values[-1], 0) / np.ptp(values) * PEOPLE
        yield max(below - share * PEOPLE, share * PEOPLE - up_to, past, 0)


@pytest.mark.parametrize("name", SHAPES)
def test_without_noise_it_finds_the_very_value(name):
    chance, (make, digits) = np.random.default_rng(0), SHAPES[name]
    values = np.sort(make(chance))
    for rank in (0, 1234, PEOPLE - 1):
        assert search(values, digits, (rank + 0.5) / PEOPLE, 1e-9, chance) == values[rank]


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("share", "errors"), [(0.5, 4), (1, 10)])
def test_it_misses_by_a_few_standard_errors(name, share, errors):
    found = list(misses(name, share))
    assert np.quantile(found, 0.8) < errors * SIGMA and max(found) < 100 * SIGMA


def test_noise_alone_shows_no_value():
    chance = np.random.default_rng(0)
    assert {search(np.zeros(0), None, 1, SIGMA, chance) for _ in range(100)} == {None}


def test_a_rule_that_takes_noise_for_data_is_rejected(monkeypatch):
    monkeypatch.setattr(distribution, "_NEARBY", 0)
    assert max(misses("prices", 1)) > 100 * SIGMA
