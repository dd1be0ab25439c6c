"""The generated Adult rows, against the data set's published summaries."""

import pandas as pd
import pytest

from dprovdb.cli.demo import lifelike
from tests.support.source import example


@pytest.fixture(scope="module")
def people():
    return pd.DataFrame(lifelike.people()).assign(well_paid=lambda rows: rows.salary == ">50K")


def test_no_value_is_outside_the_example_configuration(people):
    for name, domain in example("adult")["tables"]["adult"]["columns"].items():
        values = people[name].dropna()
        if "values" in domain:
            assert set(values) <= set(domain["values"]), name
        else:
            assert values.between(int(domain["min"]), int(domain["max"])).all(), name


def test_the_columns_are_skewed(people):
    assert people.age.median() < people.age.mean() == pytest.approx(38.6, abs=1)
    assert (people.hours_per_week == 40).mean() == pytest.approx(0.47, abs=0.03)
    assert (people.capital_gain == 0).mean() == pytest.approx(0.92, abs=0.01)
    assert people.capital_gain.mean() == pytest.approx(1080, rel=0.25)
    assert people.well_paid.mean() == pytest.approx(0.24, abs=0.02)


def test_the_columns_are_correlated(people):
    by_education = people.groupby("education").well_paid.mean()
    assert by_education["9th"] < by_education["HS-grad"] < by_education["Masters"] / 2
    by_occupation = people.groupby("occupation").education_num.mean()
    assert by_occupation["Prof-specialty"] > by_occupation["Handlers-cleaners"] + 3
    for column in ("age", "hours_per_week", "capital_gain"):
        assert people[column].corr(people.well_paid) > 0.15, column


def test_the_greatest_capital_gain_is_a_number_at_the_default_error(database):
    [(greatest,)] = database().ask("alice", "SELECT max(capital_gain) FROM adult").rows
    assert greatest >= 2000
