"""Rows like Adult's that describe no one.

The shares are rounded from the data set's published summaries: a mean age of 39, 40 hours a week,
two men to each woman, a quarter above 50K, and a capital gain for one in twelve.
"""

import math
from collections.abc import Mapping
from random import Random
from typing import TypeVar

T = TypeVar("T")

_ROWS = 30_000

# In the order of education_num.
_EDUCATION = {
    "Preschool": 0.2, "1st-4th": 0.5, "5th-6th": 1, "7th-8th": 2, "9th": 1.6, "10th": 2.9,
    "11th": 3.6, "12th": 1.3, "HS-grad": 32, "Some-college": 21, "Assoc-voc": 4.2,
    "Assoc-acdm": 3.3, "Bachelors": 18, "Masters": 6.5, "Prof-school": 2, "Doctorate": 1.5,
}  # fmt: skip
# Each one's share, how it grows with each level of education, and the share of women in it.
_OCCUPATIONS = {
    "Prof-specialty": (6, 0.55, 0.37), "Craft-repair": (14, -0.12, 0.05),
    "Exec-managerial": (12, 0.27, 0.29), "Adm-clerical": (13, 0.03, 0.67),
    "Sales": (13, 0.06, 0.35), "Other-service": (10, -0.17, 0.55),
    "Machine-op-inspct": (6, -0.2, 0.27), "Transport-moving": (5, -0.17, 0.06),
    "Handlers-cleaners": (4, -0.2, 0.12), "Farming-fishing": (3, -0.2, 0.07),
    "Tech-support": (3, 0.17, 0.38), "Protective-serv": (2.3, 0.04, 0.12),
    "Priv-house-serv": (0.4, -0.3, 0.95), "Armed-Forces": (0.03, 0, 0.1),
}  # fmt: skip
_WORKCLASSES = {
    "Private": 74, "Self-emp-not-inc": 8, "Local-gov": 7, "State-gov": 4, "Self-emp-inc": 3.6,
    "Federal-gov": 3, "Without-pay": 0.05,
}  # fmt: skip
_RACES = {
    "White": 85, "Black": 10, "Asian-Pac-Islander": 3, "Amer-Indian-Eskimo": 1, "Other": 1,
}  # fmt: skip
_ABROAD = """
    Mexico Philippines Germany Canada Puerto-Rico El-Salvador India Cuba England Jamaica South China
    Italy Dominican-Republic Vietnam Guatemala Japan Poland Columbia Taiwan Haiti Iran Portugal
    Nicaragua Peru France Greece Ecuador Ireland Hong Cambodia Trinadad&Tobago Laos Thailand
    Yugoslavia Outlying-US(Guam-USVI-etc) Honduras Hungary Scotland Holand-Netherlands
"""
_COUNTRIES = {"United-States": 45.0, **{name: 1 / n for n, name in enumerate(_ABROAD.split(), 1)}}
_TOP_CODED_GAIN = 99_999
# Most large gains are one of a few amounts.
_LARGE_GAINS = {15_024: 48, 7688: 22, 7298: 16, _TOP_CODED_GAIN: 14}


def people() -> list[dict[str, object]]:
    """By column. The same ones come out on every run."""
    chance = Random(0)
    return [_person(chance) for _ in range(_ROWS)]


def _person(chance: Random) -> dict[str, object]:
    is_woman = chance.random() < 0.33
    age = min(17 + int(chance.weibullvariate(23 if is_woman else 25.5, 1.6)), 90)
    level = min(list(_EDUCATION).index(_pick(chance, _EDUCATION)) + 1, age - 9)
    status = _marital_status(chance, age, is_woman)
    is_married = status in ("Married-civ-spouse", "Married-AF-spouse")
    works = chance.random() > (0.04 if 21 < age < 62 else 0.17)
    hours = _hours(chance, age, level, is_woman)

    prospects = (
        0.36 * (level - 10) + 2.3 * is_married + 0.035 * (hours - 40) - ((age - 50) / 19) ** 2
    )
    is_well_paid = chance.random() < 1 / (1 + math.exp(2.05 + 0.2 * is_woman - prospects))
    gain = _capital_gain(chance, is_well_paid)
    has_loss = not gain and chance.random() < (0.12 if is_well_paid else 0.03)
    return {
        "age": age,
        "workclass": _pick(chance, _WORKCLASSES) if works else None,
        "fnlwgt": min(12_000 + int(chance.gammavariate(2.9, 61_000)), 1_490_000),
        "education": list(_EDUCATION)[level - 1],
        "education_num": level,
        "marital_status": status,
        "occupation": _occupation(chance, level, is_woman) if works else None,
        "relationship": _relationship(chance, age, is_woman, is_married),
        "race": _pick(chance, _RACES),
        "sex": "Female" if is_woman else "Male",
        "capital_gain": gain,
        "capital_loss": _within(chance.gauss(1870, 370), 150, 4400) if has_loss else 0,
        "hours_per_week": hours,
        "native_country": _pick(chance, _COUNTRIES) if chance.random() > 0.02 else None,
        "salary": ">50K" if is_well_paid else "<=50K",
    }


def _marital_status(chance: Random, age: int, is_woman: bool) -> str:
    if chance.random() < 0.06 + math.exp(-(((age - 16) / 15) ** 1.6)):
        return "Never-married"
    shares = {
        "Married-civ-spouse": 28 if is_woman else 84,
        "Divorced": 44 if is_woman else 11,
        "Separated": 10 if is_woman else 2.5,
        "Widowed": (age / 50) ** 5 * (11 if is_woman else 0.8),
        "Married-spouse-absent": 3 if is_woman else 1.3,
        "Married-AF-spouse": 0.1,
    }
    return _pick(chance, shares)


def _relationship(chance: Random, age: int, is_woman: bool, is_married: bool) -> str:
    if is_married:
        return "Wife" if is_woman else "Husband"
    shares = {
        "Own-child": 220 * math.exp((17 - age) / 6) + 7,
        "Not-in-family": 48,
        "Unmarried": 32 if is_woman else 9,
        "Other-relative": 5,
    }
    return _pick(chance, shares)


def _occupation(chance: Random, level: int, is_woman: bool) -> str:
    shares = {
        name: share * math.exp(slope * (level - 10)) * (women if is_woman else 1 - women)
        for name, (share, slope, women) in _OCCUPATIONS.items()
    }
    return _pick(chance, shares)


def _hours(chance: Random, age: int, level: int, is_woman: bool) -> int:
    """Almost half say 40, and most others a multiple of 5."""
    in_prime = 22 < age < 63
    if chance.random() < (0.45 if in_prime else 0.25):
        return 40
    usual = (47 if in_prime else 28) + level - 10 - 9 * is_woman
    hours = chance.gauss(usual, 11 if chance.random() < 0.9 else 24)
    return _within(5 * round(hours / 5) if chance.random() < 0.8 else hours, 1, 99)


def _capital_gain(chance: Random, is_well_paid: bool) -> int:
    if chance.random() > (0.21 if is_well_paid else 0.04):
        return 0
    if is_well_paid and chance.random() < 0.72:
        return _pick(chance, _LARGE_GAINS)
    gain = chance.lognormvariate(math.log(9500 if is_well_paid else 3100), 0.55)
    return _within(gain, 100, _TOP_CODED_GAIN)


def _pick(chance: Random, shares: Mapping[T, float]) -> T:
    return chance.choices(list(shares), list(shares.values()))[0]


def _within(number: float, low: int, high: int) -> int:
    return max(low, min(round(number), high))
