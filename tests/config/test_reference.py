"""docs/configuration.md agrees with the models."""

import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
from pydantic import BaseModel, TypeAdapter

from dprovdb.config import Config

PAGE = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
ROWS = {
    key: (default, meaning)
    for key, default, meaning in re.findall(r"^\| `(\S+)` \| (.+?) \| (.+) \|$", PAGE, re.MULTILINE)
}


def fields(model, prefix=""):
    for name, field in model.model_fields.items():
        key, kind = prefix + name, field.annotation
        while get_args(kind):
            if get_origin(kind) is dict:
                key, kind = f"{key}.NAME", get_args(kind)[1]
            else:
                kind = get_args(kind)[0]
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from fields(kind, f"{key}.")
        else:
            yield key, field


FIELDS = dict(fields(Config))


def test_the_page_lists_exactly_the_keys():
    assert ROWS.keys() == FIELDS.keys()


@pytest.mark.parametrize("key", FIELDS)
def test_defaults_and_choices(key):
    field, (default, meaning) = FIELDS[key], ROWS[key]
    if field.is_required():
        assert default == "required"
    elif field.default in (None, {}):
        assert default == "none"
    else:
        adapter = TypeAdapter(field.rebuild_annotation())
        assert adapter.validate_python(default.strip("`")) == field.default
    if get_origin(field.annotation) is Literal:
        assert all(f"`{choice}`" in default + meaning for choice in get_args(field.annotation))


def test_the_example_loads(file, example_variables):
    (example,) = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    assert file.load_bytes(example.encode()).views
