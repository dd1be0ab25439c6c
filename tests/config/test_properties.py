import json
from contextlib import suppress
from decimal import Decimal

import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from dprovdb.errors import ConfigError

quick = settings(derandomize=True, database=None, deadline=None, max_examples=150)

texts = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"))
pieces = st.sampled_from(
    [*"{}[]:,&*!|>'\"#%@`-?~\\\t\n 0é", ": ", "<<: ", "${", "&a ", "*a", "\n  ", "null"]
)
keys = st.sampled_from(["min", "max", "step", "values", "table", "columns", "password", "v", ""])
trees = st.recursive(
    st.sampled_from([None, "", "1", "-1", "2024-01-01", "1 day", "adult", "${NOT_SET}"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=6,
)


def quoted(text):
    return yaml.safe_dump(text.replace("${", "$${"), default_style='"', width=10**6).strip()


def slots(mapping):
    for name, value in mapping.items():
        yield mapping, name
        if isinstance(value, dict):
            yield from slots(value)


@quick
@given(st.lists(texts, min_size=1, max_size=4, unique=True))
def test_any_text_can_be_listed(file, values):
    column = file.column(f"{{values: [{', '.join(map(quoted, values))}]}}")
    assert column.values == tuple(values)


@quick
@given(st.integers(-(10**40), 10**40), st.integers(-60, 20))
def test_bounds_keep_every_digit(file, digits, exponent):
    number = Decimal(f"{digits}e{exponent}")
    assert file.column(f"{{min: {number}, max: 1e99}}").min.as_tuple() == number.as_tuple()


@quick
@given(st.data())
def test_a_damaged_file_loads_or_is_explained(file, data):
    text = file.text
    for piece in data.draw(st.lists(pieces, min_size=1, max_size=3)):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + piece + text[at + data.draw(st.integers(0, 3)) :]
    try:
        file.load_bytes(text.encode())
    except ConfigError as error:
        assert error.problems
        assert error.__context__ is None


@quick
@given(st.data())
def test_any_shape_under_any_key_loads_or_is_explained(file, data):
    document = yaml.safe_load(file.text)
    document |= {"views": {"v": {"table": "adult", "columns": ["age"]}}, "tls": None, "listen": {}}
    places = list(slots(document))
    mapping, name = places[data.draw(st.integers(0, len(places) - 1))]
    mapping[name] = data.draw(trees)
    with suppress(ConfigError):
        file.load_bytes(json.dumps(document).encode())
