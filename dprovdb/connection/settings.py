"""A session's settings. They are immutable, so a rollback just goes back to an earlier one."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from dprovdb.connection.encodings import encoding_named
from dprovdb.errors import BadSetting, Error, Forbidden, TooLarge, Unsupported
from dprovdb.mirror.session import SHOWN_SETTINGS, Encoding, MirrorSession
from dprovdb.sql.compile.snapping import OFF, SNAP_TIME, step_named
from dprovdb.sql.parse.dialects import dialect_named
from dprovdb.sql.parse.lexer import POSTGRES
from dprovdb.sql.parse.statements import DIALECT, Hints
from dprovdb.views.planner import Accuracy

ERROR, THRESHOLD, MODE = "dprovdb.error", "dprovdb.threshold", "dprovdb.mode"
RELATIVE_ERROR, MAX_COST = "dprovdb.relative_error", "dprovdb.max_cost"
ACCURACIES = (ERROR, "dprovdb.variance", "dprovdb.epsilon", RELATIVE_ERROR)
UNRELIABLE = "dprovdb.unreliable"
OWN = (*ACCURACIES, MAX_COST, THRESHOLD, SNAP_TIME, UNRELIABLE, DIALECT)  # those that can be set
RELATIVE_MAX_COST = 0.05
ISOLATION = "transaction_isolation"
_ORDER = ""  # no setting has this name; it lists the accuracies as they were set, the last first

# Clients are told these, under these spellings, at the start and whenever they change.
REPORTED = {
    name.lower(): name
    for name in (
        *("application_name", "client_encoding", "DateStyle", "default_transaction_read_only"),
        *("in_hot_standby", "integer_datetimes", "IntervalStyle", "is_superuser", "search_path"),
        *("server_encoding", "server_version", "session_authorization", "TimeZone"),
        "standard_conforming_strings",
    )
}
FIXED_DEFAULTS = {
    "application_name": "",
    "client_min_messages": "notice",
    "default_transaction_isolation": "read committed",
    "default_transaction_read_only": "on",
    "is_superuser": "off",
    "statement_timeout": "0",
    THRESHOLD: "0",
    SNAP_TIME: OFF,
    UNRELIABLE: "warn",
    DIALECT: POSTGRES,
    MODE: "error",
    **dict.fromkeys((*ACCURACIES, MAX_COST), ""),
}

# These change what a statement means or how its result is written, so the mirror takes them.
# The others are checked and remembered, and have no effect there.
_FOR_THE_MIRROR = {
    *("datestyle", "timezone", "intervalstyle", "timezone_abbreviations", "search_path"),
    *("extra_float_digits", "bytea_output", "lc_monetary", "lc_numeric", "lc_time"),
    *("transform_null_equals", "quote_all_identifiers", "default_text_search_config"),
}
_ALWAYS_ON = ("standard_conforming_strings", "array_nulls")
_READ_ONLY = ("transaction_read_only", "default_transaction_read_only")
_NUMBER = re.compile(r"\s*[-+]?(\d++\.?\d*+|\.\d++)(e[-+]?\d++)?\s*", re.ASCII | re.IGNORECASE)
_CUSTOM = re.compile(r"[^\W\d][\w$]*(\.[^\W\d][\w$]*)+")
_MILLISECONDS = {"": 1, "ms": 1, "s": 1e3, "min": 6e4, "h": 36e5, "d": 864e5}
_MOST_SETTINGS = 200
_LONGEST_NAME, _LONGEST, _LONGEST_TOGETHER = 255, 4096, 65_536


@dataclass(frozen=True)
class Settings:
    defaults: Mapping[str, str]
    start: Mapping[str, str] = field(default_factory=dict)  # from the connection's options
    session: Mapping[str, str] = field(default_factory=dict)
    local: Mapping[str, str | None] = field(default_factory=dict)  # None hides a session value

    @cached_property
    def changed(self) -> dict[str, str]:
        values = {**self.session, **self.local}
        return {**self.start, **{k: v for k, v in values.items() if v is not None}}

    @cached_property
    def values(self) -> dict[str, str]:
        values = {**self.defaults, **self.changed}
        order = [*values.pop(_ORDER, "").split(), f"dprovdb.{values[MODE]}"]
        deciding = next(name for name in order if values[name])
        values[MODE] = deciding.removeprefix("dprovdb.")
        values[MAX_COST] = values[MAX_COST] or number_text(_accuracy(deciding, 1, "").max_cost)
        return {ISOLATION: values["default_transaction_isolation"], **values}

    @cached_property
    def for_mirror(self) -> dict[str, str]:
        effective = {k: v for k, v in self.changed.items() if k in _FOR_THE_MIRROR}
        return {**effective, SHOWN_SETTINGS: json.dumps(self.values, ensure_ascii=False)}

    @cached_property
    def meaning(self) -> str:
        """Those that can change what a statement means, as a key for caches."""
        changed = [each for each in self.changed.items() if each[0] in _FOR_THE_MIRROR]
        return repr([self.values[DIALECT], *changed])

    @cached_property
    def asked(self) -> tuple[Accuracy, float, str]:
        """What `asking` gives for a statement with no hint."""
        deciding = f"dprovdb.{self.values[MODE]}"
        accuracy = _accuracy(deciding, float(self.values[deciding]), self.values[MAX_COST])
        return accuracy, float(self.values[THRESHOLD]), self.values[UNRELIABLE]

    @cached_property
    def size(self) -> int:
        return sum(len(name) + len(value) for name, value in self.changed.items())

    @cached_property
    def encoding(self) -> Encoding:
        return encoding_named(self.values["client_encoding"])

    @cached_property
    def timeout(self) -> float:
        text = self.values["statement_timeout"]
        number = text.rstrip("dhimns")
        return float(number) * _MILLISECONDS[text[len(number) :]] / 1000

    def asking(self, hints: Hints) -> tuple[Accuracy, float, str]:
        """The accuracy, the threshold and `dprovdb.unreliable`, for one statement."""
        if not hints:
            return self.asked
        (kind, value, _), threshold, unreliable = self.asked
        max_cost: str | float = self.changed.get(MAX_COST) or self.defaults[MAX_COST]
        deciding = f"dprovdb.{kind}"
        for name, text in hints:
            if name == UNRELIABLE:
                unreliable = own_value(name, text.strip().strip("'"))
            if name in (DIALECT, SNAP_TIME, UNRELIABLE):
                continue
            number = _own_number(name, text.strip().strip("'"))
            if name == THRESHOLD:
                threshold = number
            elif name == MAX_COST:
                max_cost = number
            else:
                deciding, value = name, number
        return _accuracy(deciding, value, max_cost), threshold, unreliable

    def snap_time(self, hints: Hints) -> str:
        hinted = dict(hints).get(SNAP_TIME)
        return self.values[SNAP_TIME] if hinted is None else step_named(hinted.strip(" '"))

    def with_value(
        self, name: str, text: str | None, local: bool, mirror: MirrorSession
    ) -> "Settings":
        """None resets it."""
        _check_name(name)
        if text is not None:
            text = _checked(name, text, mirror)
        elif "." not in name and name not in self.values:
            mirror.value("current_setting($1)", [name])
        elif "." in name and name not in self.defaults and name not in self.start:
            text = ""  # as in PostgreSQL, a custom setting outlives its value
        if name in _READ_ONLY:
            return self
        updates = {name: text}
        if name in ACCURACIES:
            order = [name, *self.changed.get(_ORDER, "").split()]
            is_starting = name in self.start or name == f"dprovdb.{self.defaults[MODE]}"
            updates[_ORDER] = " ".join([*dict.fromkeys(order)][text is None and not is_starting :])
        crowded = len(self.changed) >= _MOST_SETTINGS and name not in self.changed
        if text is not None and (crowded or self.size + len(text) > _LONGEST_TOGETHER):
            raise TooLarge("too many settings are set", hint="Use RESET ALL.")
        if local or name in (ISOLATION, "transaction_deferrable"):
            return replace(self, local={**self.local, **updates})
        session = {k: v for k, v in {**self.session, **updates}.items() if v is not None}
        return replace(
            self, session=session, local={k: v for k, v in self.local.items() if k not in updates}
        )

    def after_transaction(self) -> "Settings":
        return replace(self, local={}) if self.local else self

    def reset(self) -> "Settings":
        kept = {name: value for name, value in self.local.items() if name == ISOLATION}
        return Settings(self.defaults, self.start, local=kept)


def startup_settings(parameters: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """The settings in a startup message: those in `options`, then the named ones."""
    words = re.findall(r"(?:\\.|[^\s\\])+", parameters.get("options", ""), re.DOTALL)
    arguments = iter(re.sub(r"\\(.)", r"\1", word, flags=re.DOTALL) for word in words)
    for argument in arguments:
        text = next(arguments, "") if argument == "-c" else argument[2:]
        name, equals, value = text.partition("=")
        if not equals or not argument.startswith(("-c", "--")):
            raise Error(
                f"invalid command-line argument for server process: {argument}",
                sqlstate="42601",
                hint="Write options as -c name=value.",
            )
        yield name.replace("-", "_").lower(), value
    for name, value in parameters.items():
        if name not in ("user", "database", "options"):
            yield name.lower(), value


def _checked(name: str, text: str, mirror: MirrorSession) -> str:
    """The value as SHOW will give it."""
    if len(text) > _LONGEST:
        raise BadSetting(f'the value of "{name}" is too long', hint="Use a shorter one.")
    if name in OWN:
        return own_value(name, text)
    if name == "client_encoding":
        return encoding_named(text).name
    if name == "application_name":
        return re.sub(rb"[^ -~]", lambda byte: b"\\x%02x" % byte[0][0], text.encode()[:63]).decode()
    if "." in name:
        return text
    if name in ("transaction_read_only", ISOLATION, "transaction_deferrable"):
        name = f"default_{name}"  # which takes the same values, at any time
    shown = mirror.try_setting(name, text)
    if name in _ALWAYS_ON and shown != "on":
        raise Unsupported(f"turning {name} off is not supported", hint="Leave it on.")
    return shown


def own_value(name: str, text: str) -> str:
    if name == SNAP_TIME:
        return step_named(text)
    if name == UNRELIABLE:
        if text.lower() not in ("warn", "hide", "show"):
            hint = "Use warn, hide or show."
            raise BadSetting(f'invalid value for parameter "{name}": "{text}"', hint=hint)
        return text.lower()
    return dialect_named(text) if name == DIALECT else number_text(_own_number(name, text))


def _check_name(name: str) -> None:
    if not name or len(name) > _LONGEST_NAME:
        raise Error(f'unrecognized configuration parameter "{name[:100]}"', sqlstate="42704")
    if "." in name and not _CUSTOM.fullmatch(name):
        raise Error(f'invalid configuration parameter name "{name}"', sqlstate="42602")
    if name == "seed":
        raise Unsupported("setting the seed of random() is not supported")
    if name in ("role", "session_authorization"):
        raise Forbidden("permission denied to set role", hint="Log in as that user instead.")
    if name.startswith("dprovdb.") and name not in OWN:
        raise Error(
            f'parameter "{name}" cannot be changed'
            if name == MODE
            else f'unrecognized configuration parameter "{name}"',
            sqlstate="55P02" if name == MODE else "42704",
            hint=f"Set one of {', '.join(OWN[:-1])} and {OWN[-1]}.",
        )


def _accuracy(name: str, value: float, max_cost: str | float) -> Accuracy:
    most = float(max_cost or (RELATIVE_MAX_COST if name == RELATIVE_ERROR else 1))
    return Accuracy(name.removeprefix("dprovdb."), value, most)  # type: ignore[arg-type]


def _own_number(name: str, text: str) -> float:
    number = float(text) if _NUMBER.fullmatch(text) else math.nan
    if not (0 < number < math.inf or (name == THRESHOLD and number == 0)):
        kind = "zero or a positive number" if name == THRESHOLD else "a positive number"
        raise BadSetting(f'invalid value for parameter "{name}": "{text}"', hint=f"Use {kind}.")
    if name == MAX_COST and number > 1:
        hint = "Use a fraction of your limit, which is at most 1."
        raise BadSetting(f'invalid value for parameter "{name}": "{text}"', hint=hint)
    return abs(number)


def number_text(number: float) -> str:
    return repr(abs(number)).removesuffix(".0")
