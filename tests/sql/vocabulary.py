"""What the generator knows of each table: its columns by kind, and values worth comparing with."""

from typing import NamedTuple

from tests.sql import awkward


class Column(NamedTuple):
    sql: str
    values: list
    size: float = 0  # of a number: its largest magnitude
    few: bool = False  # it has few enough values to group by


class Vocabulary(NamedTuple):
    table: str
    integers: list
    fractions: list
    texts: list
    moments: list = ()
    others: list = ()
    flags: list = ()
    wild: bool = False  # whether to use constants that are meant to break things


ADULT = Vocabulary(
    "adult",
    integers=[
        Column("age", [16, 17, 18, 25, 30, 39, 40, 65, 89, 90, 91], 90, few=True),
        Column("hours_per_week", [0, 1, 20, 35, 40, 41, 60, 99], 99, few=True),
        Column("education_num", [1, 9, 10, 13, 16], 16, few=True),
        Column("capital_gain", [0, 1, 1999, 2000, 5013, 15024, 98000, 99999], 99999),
        Column("capital_loss", [0, 99, 100, 1887, 1902, 4999], 4999),
        Column("fnlwgt", [0, 29999, 30000, 77516, 180000, 215646, 1499999], 1499999),
    ],
    fractions=[],
    texts=[
        Column("sex", ["Male", "Female", "male", ""]),
        Column("salary", ["<=50K", ">50K"]),
        Column("race", ["White", "Black", "Other", "White "]),
        Column("workclass", ["Private", "State-gov", "Self-emp-inc", "?"]),
        Column("education", ["HS-grad", "Masters", "9th", "Bachelors", "M"]),
        Column("occupation", ["Sales", "Tech-support", "Armed-Forces"]),
        Column("native_country", ["United-States", "Mexico", "Trinadad&Tobago"]),
    ],
)

_DAYS = ["2022-12-31", "2023-01-01", "2023-03-12", "2023-11-05", "2024-02-29", "2024-12-31"]
_TIMES = ["2023-06-01 14:30", "2024-03-10 02:30", "2024-11-03 01:30:15", "2025-01-01 00:00"]
VISITS = Vocabulary(
    "clinic.visits",
    integers=[Column("minutes", [-1, 0, 1, 15, 60, 119, 120, 121], 120, few=True)],
    fractions=[
        Column("fee", [-50, -0.01, 0, 9.99, 10, 10.005, 99.99, 250, 500], 500),
        Column("weight", [0, 3.1, 18.5, 50, 50.1, 79.9, 80, 200], 200),
    ],
    texts=[
        Column('"Ward"', ["Cardiology", "Pédiatrie", "St Mary's", "A&E", "unlisted"]),
        Column("country", ["NO", "SE ", "DK", "010", "10"]),
    ],
    moments=[Column("day", _DAYS + _TIMES[:1], few=True), Column("arrived", _DAYS + _TIMES)],
    flags=["urgent"],
)

_SPRING = ["2024-03-09", "2024-03-10", "2024-03-10 02:30", "2024-03-10 03:10", "2024-03-10 07:00"]
AWKWARD = Vocabulary(
    awkward.TABLE,
    integers=[
        Column('"100% ""odd"" name"', [-6, -5, -1, 0, 1, 5], 5, few=True),
        Column("small", [-32768, -1, 0, 182, 4096, 32767], 2**15),
        Column("whole", [-(2**31), -1, 0, 7, 2**28, 2**31 - 1], 2**31),
        Column("big", [-(2**63), 0, 2**53, 2**53 + 1, 2**60, 2**63 - 1, 2**63], 2**63),
        Column('"order"', [0, 1, 5, 1_999_999], 2e6),
    ],
    fractions=[
        Column("r", [-100.1, -0.1, 0, 0.1, 2.5, 9.9, 100.1], 101),
        Column("d", [-1000, -0.5, 0, 0.3, 2.5, 100], 1000),
        Column("positive", [0, 0.1, 0.3, 0.7, 1, 8], 8),
        Column("n", [-1000, -0.5, 0, 2.5, 100, 333.125], 1000),
        Column("grade", [-3, 0, 1.5, 2, 7, 10], 10, few=True),
    ],
    texts=[Column("code", [*awkward.CODES[33:], "C1"])],
    moments=[
        Column("at", [*_SPRING, "2024-07-01", "2024-11-03 01:30", "2024-11-30"]),
        Column("second", _SPRING),
        Column("week", ["2024-01-07", "2024-01-08", "2024-02-29", "2024-12-30"], few=True),
        Column("holiday", ["2024-12-25", "2024-01-01", "2000-01-01"], few=True),
    ],
    others=[
        Column("mood", ["sad", "so so", "unseen"]),
        Column("id", awkward.UUIDS),
        Column("slot", ["09:00", "10:00", "24:00"]),
    ],
    flags=["flag"],
    wild=True,
)
