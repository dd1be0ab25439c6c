"""The configuration's shape, and the rules for each value on its own."""

import base64
import os
import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dprovdb.config import scalars
from dprovdb.config.names import qualified
from dprovdb.config.origin import Origin
from dprovdb.errors import ConfigError, Problem

POSTGRESQL = ("postgresql://", "postgres://")
_LIKE_A_DATABASE = re.compile(r"://|^\s*(\w{2,}:/|postgres(ql)?:)|\b(host|dbname|service|user) *=")
_WITH_KEYS = re.compile(r"([^()]+?) *\(([^()]*)\)")
_VERIFIER = re.compile(r"SCRAM-SHA-256\$([1-9][0-9]{0,8}):([^$:]+)\$([^$:]+):([^$:]+)")


def _source(url: SecretStr) -> SecretStr:
    text = url.get_secret_value().strip()
    if not text.startswith((*POSTGRESQL, "sc://")):
        raise ValueError("expected a URL like postgresql://USER@HOST/DATABASE or sc://HOST:PORT")
    return SecretStr(text)


def _password(password: SecretStr) -> SecretStr:
    text = password.get_secret_value()
    if not text:
        raise ValueError("must not be empty")
    if text.startswith("SCRAM-SHA-256$") and not _is_verifier(text):
        raise ValueError("is a damaged SCRAM verifier; `dprovdb password` prints a new one")
    return password


def _is_verifier(text: str) -> bool:
    match = _VERIFIER.fullmatch(text)
    if match is None:
        return False
    try:
        salt, *keys = (base64.b64decode(part, validate=True) for part in match.groups()[1:])
    except ValueError:
        return False
    return bool(salt) and all(len(key) == 32 for key in keys)


def _path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "://" in str(value):
        raise ValueError("expected a path")
    folder: Path = info.context["folder"] if info.context else Path.cwd()
    return folder / os.path.expanduser(value)


def _state(value: object, info: ValidationInfo) -> Path | SecretStr:
    if isinstance(value, str) and value.strip().startswith(POSTGRESQL):
        return SecretStr(value.strip())
    # Taken for a folder, a mistyped URL would give each proxy a budget of its own.
    if _LIKE_A_DATABASE.search(str(value)):
        raise ValueError("expected a folder, or a URL like postgresql://USER@HOST/DATABASE")
    return _path(value, info)


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _or_empty(value: object) -> object:
    return {} if value is None else value


# A key with nothing under it is an empty section.
_MayBeBlank = BeforeValidator(_or_empty)

_Real = Annotated[float, BeforeValidator(scalars.real)]
_Whole = Annotated[int, BeforeValidator(scalars.whole)]
_Switch = Annotated[bool, BeforeValidator(scalars.boolean)]
_Positive = Annotated[_Real, Field(gt=0)]
_Probability = Annotated[_Real, Field(gt=0, lt=1)]
_Count = Annotated[_Whole, Field(ge=1)]
_Bound = Annotated[Decimal | date | datetime, BeforeValidator(scalars.bound)]
_Step = Annotated[Decimal | timedelta, BeforeValidator(scalars.step)]
_Path = Annotated[Path, PlainValidator(_path)]
_Password = Annotated[SecretStr, AfterValidator(_password)]
# Starting values of the `dprovdb.*` settings, by their short names and as they were written.
_Settings = Annotated[dict[str, str], _MayBeBlank]


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Listen(Model):
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[_Whole, Field(ge=0, le=65535)] = 6543  # 0 takes any free port
    allow_plaintext: _Switch = False


class Tls(Model):
    cert: _Path
    key: _Path


class Mirror(Model):
    binaries: _Path | None = None


class Privacy(Model):
    epsilon: _Positive
    delta: _Probability = 1e-6
    mechanism: Literal["lossless", "additive", "vanilla"] = "lossless"
    release_delta: _Probability = 1e-9
    analyst_limits: Literal["max", "sum"] = "max"
    max_privilege: _Count = 10
    expansion: Annotated[_Real, Field(ge=1)] = 1.0
    view_limits: Literal["shared", "static"] = "shared"
    neighbors: Literal["add_remove", "replace"] = "add_remove"
    automatic_views: _Switch = True
    default_error: _Positive = 50.0
    unit: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _vanilla_defaults_to_sum(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("mechanism") == "vanilla":
            return {"analyst_limits": "sum"} | data
        return data


class Analyst(Model):
    privilege: Annotated[_Whole, Field(ge=1, le=10)]
    password: _Password
    epsilon: _Positive | None = None
    group: Annotated[str, Field(min_length=1)] | None = None
    settings: _Settings = {}


class Admin(Model):
    password: _Password


class Column(Model):
    """A public domain: a range or a list of values. With neither, the column may be open."""

    min: _Bound | None = None
    max: _Bound | None = None
    step: _Step | None = None  # a Decimal for numbers, a timedelta for dates and timestamps
    values: tuple[str, ...] | None = None

    @field_validator("step")
    @classmethod
    def _step_suits_bounds(
        cls, step: Decimal | timedelta | None, info: ValidationInfo
    ) -> Decimal | timedelta | None:
        low = info.data.get("min")
        if isinstance(low, date) and isinstance(step, Decimal):
            return scalars.duration(step, timedelta(days=1))
        if isinstance(low, Decimal) and isinstance(step, timedelta):
            raise ValueError("must be a plain number, as min is one")
        return step


class Table(Model):
    # Left out, it is all of a public table's columns.
    columns: Annotated[dict[str, Annotated[Column, _MayBeBlank]] | None, _MayBeBlank] = None
    public: _Switch = False
    row_security: _Switch = False
    max_rows: Annotated[_Count, Field(le=10**9)] | None = None
    references: Annotated[dict[str, str], _MayBeBlank] = {}


class ForeignKey(NamedTuple):
    """An entry of a table's `references`."""

    columns: tuple[str, ...]
    table: str  # a key of Config.tables
    keys: tuple[str, ...]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.columns, self.keys, strict=True))


class View(Model):
    table: str  # a key of Config.tables
    columns: tuple[str, ...]
    epsilon: _Positive | None = None


class Limits(Model):
    statement_bytes: _Count = 1_048_576
    nesting: _Count = 64
    view_cells: _Count = 1_000_000
    stored_cells: _Count = 50_000_000
    scans: _Count = 1
    person_rows: _Count = 100_000
    result_rows: _Count = 1_000_000
    result_bytes: _Count = 67_108_864
    mirror_seconds: _Positive = 30.0
    source_seconds: _Positive = 3600.0
    connections: _Count = 500
    login_seconds: _Positive = 10.0


class Config(Model):
    source: Annotated[SecretStr, AfterValidator(_source)]
    state: Annotated[Path | SecretStr, PlainValidator(_state)]  # a folder, or a URL
    listen: Annotated[Listen, _MayBeBlank] = Listen()
    tls: Tls | None = None
    privacy: Annotated[Privacy, _MayBeBlank]
    analysts: Annotated[dict[str, Analyst], _MayBeBlank]
    admins: Annotated[dict[str, Admin], _MayBeBlank] = {}
    tables: Annotated[dict[str, Table], _MayBeBlank]
    views: Annotated[dict[str, View], _MayBeBlank] = {}
    settings: _Settings = {}
    limits: Annotated[Limits, _MayBeBlank] = Limits()
    mirror: Annotated[Mirror, _MayBeBlank] = Mirror()

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @field_validator("views")
    @classmethod
    def _use_table_keys(cls, views: dict[str, View], info: ValidationInfo) -> dict[str, View]:
        keys = {qualified(key): key for key in info.data.get("tables", {})}
        return {
            name: view.model_copy(update={"table": keys.get(qualified(view.table), view.table)})
            for name, view in views.items()
        }

    @property
    def passwords(self) -> dict[str, str]:
        """Of every user, analyst or admin."""
        users: dict[str, Analyst | Admin] = {**self.analysts, **self.admins}
        return {name: user.password.get_secret_value() for name, user in users.items()}

    def same_users(self, other: "Config") -> set[str]:
        """Those who are analysts in both, or admins in both."""
        return self.analysts.keys() & other.analysts | self.admins.keys() & other.admins

    def table_key(self, name: str) -> str | None:
        """The key under `tables` that a name means."""
        return next((key for key in self.tables if qualified(key) == qualified(name)), None)

    @property
    def person(self) -> tuple[str, str] | None:
        """The table's key and the column of `privacy.unit`."""
        return self._target(self.privacy.unit) if self.privacy.unit else None

    @property
    def unit(self) -> str:
        """The unit of privacy, in one spelling."""
        return f"{qualified(self.person[0])}.{self.person[1]}" if self.person else "each row"

    def references(self, key: str) -> dict[str, ForeignKey]:
        """By how the file spells their columns, and in its order."""
        written = self.tables[key].references
        return {name: self._foreign_key(name, to) for name, to in written.items()}

    def key_columns(self, key: str) -> list[str]:
        """A table's columns that reference, are referenced, or identify the person."""
        own = [column for each in self.references(key).values() for column in each.columns]
        unit = [self.person[1]] if self.person and self.person[0] == key else []
        inward = (each for other in self.tables for each in self.references(other).values())
        referenced = [column for each in inward if each.table == key for column in each.keys]
        return list(dict.fromkeys([*own, *unit, *referenced]))

    def _foreign_key(self, name: str, target: str) -> ForeignKey:
        """`a: table.x` or `(a, b): table(x, y)`. A column's own name may hold parentheses."""
        table, column = self._target(target)
        is_list = name.startswith("(") and name.endswith(")")
        match = _WITH_KEYS.fullmatch(target)
        if not match or (table in self.tables and not (is_list and self.table_key(match[1]))):
            return ForeignKey((name,), table, (column,))
        columns = _names(name[1:-1]) if is_list else (name,)
        return ForeignKey(columns, self.table_key(match[1]) or match[1], _names(match[2]))

    def _target(self, text: str) -> tuple[str, str]:
        table, _, column = text.rpartition(".")
        return self.table_key(table) or table, column

    def problem(self, key: tuple[str, ...], message: str) -> Problem:
        """A mistake found after loading, at the line of this key or of its nearest parent."""
        return self._origin.problem(key, message)

    def error(self, problems: Iterable[Problem]) -> ConfigError:
        return ConfigError(self._origin.path, problems)
