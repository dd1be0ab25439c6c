"""Equal keys have one text under any settings, so that no one's own spelling is ever shown."""

import pytest

from dprovdb.views import key_text
from dprovdb.views.key_text import key_sql, key_values

SETTINGS = [
    "RESET ALL",
    "SET TimeZone = 'Pacific/Apia'; SET DateStyle = 'SQL, DMY'; SET extra_float_digits = -9",
]
FLOATS = ["0", "-0", "1", "1.0000001", "NaN", "-NaN", "Infinity", "-Infinity", "1e-45"]
MOMENTS = ["2024-03-01", "2024-03-01 00:00:00.000", "0044-03-15 BC", "infinity", "-infinity"]
VALUES = {
    "numeric": ["1", "1.0", "1.00", "0", "-0.00", "100", "1e2", "1e-30", "NaN", "Infinity"],
    "float4": FLOATS,
    "float8": [*FLOATS, "5e-324", "0.3", "0.30000000000000004"],
    "bpchar": ["a", "a  ", " a", "", " ", "A"],
    "text": ["a", "a ", "", "null", '"\\\n', "é", "é"],
    "date": [*MOMENTS, "5874897-12-31"],
    "timestamp": [*MOMENTS, "294276-12-31 23:59:59.999999"],
    "timestamptz": [*MOMENTS, "2024-03-01 05:30+05:30", "4714-11-24 BC", "1883-11-18 12:00"],
    "time": ["00:00", "24:00", "00:00:00.0"],
    "uuid": ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "A0EEBC999C0B4EF8BB6D6BB9BD380A11"],
    "int8": ["0", "-0", str(-(2**63))],
    "bool": ["t", "yes", "f"],
}


def has_one_spelling(source, type):
    with source.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        values = f"SELECT unnest(%s::text[])::{type} AS v"
        connection.execute(f"CREATE TEMP TABLE t AS {values}", [[*VALUES[type], None]])
        connection.execute(f"CREATE TEMP TABLE spelt (v {type}, key text)")
        for settings in SETTINGS:
            connection.execute(settings)
            connection.execute(f"INSERT INTO spelt SELECT v, {key_sql(['v'], [type])} FROM t")
        same = "SELECT bool_and((a.v IS NOT DISTINCT FROM b.v) = (a.key = b.key))"
        if not connection.execute(f"{same} FROM spelt a, spelt b").fetchone()[0]:
            return False
        for (key,) in connection.execute("SELECT DISTINCT key FROM spelt").fetchall():
            back = f"SELECT bool_and(v IS NOT DISTINCT FROM %s::{type}) FROM spelt WHERE key = %s"
            assert connection.execute(back, [*key_values(key, [type]), key]).fetchone()[0], key
    return True


@pytest.mark.parametrize("type", VALUES)
def test_two_keys_have_one_text_just_if_they_are_equal(source, type):
    assert has_one_spelling(source, type)


@pytest.mark.parametrize("type", ["numeric", "float8", "bpchar", "timestamptz"])
def test_a_key_as_it_is_stored_is_rejected(source, monkeypatch, type):
    monkeypatch.setattr(key_text, "spelt", lambda value, _: value)
    assert not has_one_spelling(source, type)
