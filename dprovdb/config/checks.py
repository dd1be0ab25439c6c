"""The rules that relate one key to another.

They read the raw document and skip any value that is itself invalid, so that one mistake
neither hides another nor is reported twice.
"""

import ipaddress
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from dprovdb.config import names
from dprovdb.config.models import Analyst, Column, Listen, Model, Privacy, View
from dprovdb.config.origin import Key, Mistake

_Data = dict[str, Any]


def cross_check(data: _Data) -> Iterator[Mistake]:
    for check in (_listen, _privacy, _users, _epsilons, _tables, _views):
        yield from check(data)


def _listen(data: _Data) -> Iterator[Mistake]:
    host = _valid(Listen, data.get("listen"), "host")
    refuses_plaintext = _valid(Listen, data.get("listen"), "allow_plaintext") is False
    if host and not _is_loopback(host) and refuses_plaintext and data.get("tls") is None:
        message = "listening beyond loopback needs `tls`, or `listen.allow_plaintext: true`"
        yield ("listen", "host"), message


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _privacy(data: _Data) -> Iterator[Mistake]:
    privacy = data.get("privacy")
    if _valid(Privacy, privacy, "mechanism") in ("additive", "vanilla"):
        one, total = _valid(Privacy, privacy, "release_delta"), _valid(Privacy, privacy, "delta")
        if one and total and one > total:
            yield ("privacy", "release_delta"), f"{one} is above privacy.delta, {total}"
    if _valid(Privacy, privacy, "view_limits") == "static" and not data.get("views"):
        message = "`static` splits epsilon over the declared views, and `views` declares none"
        yield ("privacy", "view_limits"), message


def _users(data: _Data) -> Iterator[Mistake]:
    if "analysts" in data and data["analysts"] in (None, {}):
        yield ("analysts",), "needs at least one analyst"
    analysts = _section(data, "analysts")
    for section in ("analysts", "admins"):
        for name in _section(data, section):
            if fault := names.user_fault(name):
                yield (section, name), fault
            if section == "admins" and name in analysts:
                yield (section, name), "is also an analyst; give the admin another name"
    most = _valid(Privacy, data.get("privacy"), "max_privilege")
    for name, analyst in analysts.items():
        privilege = _valid(Analyst, analyst, "privilege")
        if privilege and most and privilege > most:
            message = f"{privilege} is above privacy.max_privilege, {most}"
            yield ("analysts", name, "privilege"), message


def _epsilons(data: _Data) -> Iterator[Mistake]:
    total = _valid(Privacy, data.get("privacy"), "epsilon")
    for section, model in (("analysts", Analyst), ("views", View)):
        for name, entry in _section(data, section).items():
            own = _valid(model, entry, "epsilon")
            if own and total and own > total:
                yield (section, name, "epsilon"), f"{own} is above privacy.epsilon, {total}"


def _tables(data: _Data) -> Iterator[Mistake]:
    if "tables" in data and data["tables"] in (None, {}):
        yield ("tables",), "needs at least one table"
    seen: dict[str, str] = {}
    for name, table in _section(data, "tables").items():
        if fault := names.table_fault(name):
            yield ("tables", name), fault
        first = seen.setdefault(names.qualified(name), name)
        if first != name:
            yield ("tables", name), f"is the same table as `{first}`; declare it once"
        for column_name, column in _section(table, "columns").items():
            key = ("tables", name, "columns", column_name)
            if fault := names.name_fault(column_name):
                yield key, fault
            if isinstance(column, dict):
                yield from _column(key, column)


def _column(key: Key, column: _Data) -> Iterator[Mistake]:
    for name in ("min", "max", "values"):
        if name in column and column[name] is None:
            yield (*key, name), "needs a value"
    is_range = not column.keys().isdisjoint({"min", "max", "step"})
    if "values" in column:
        yield from _list((*key, "values"), column["values"])
        if is_range:
            yield key, "takes either `values` or `min`, `max` and `step`, not both"
    elif is_range:
        for name in ("min", "max"):
            if name not in column:
                yield (*key, name), "is required"
        low, high = _valid(Column, column, "min"), _valid(Column, column, "max")
        if low is None or high is None:
            return
        if isinstance(low, Decimal) != isinstance(high, Decimal):
            yield key, "min and max must both be numbers, or both be dates or timestamps"
        elif _comparable(low) > _comparable(high):
            yield (*key, "min"), f"min, {low}, is above max, {high}"


def _comparable(bound: Decimal | date) -> Any:
    """A date counts as its midnight, and a timestamp without an offset as UTC."""
    if isinstance(bound, Decimal):
        return bound
    moment = bound if isinstance(bound, datetime) else datetime.combine(bound, time())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _views(data: _Data) -> Iterator[Mistake]:
    tables = _section(data, "tables")
    keys = {names.qualified(key): key for key in tables}
    for name, view in _section(data, "views").items():
        if not name:
            yield ("views", name), "a name must not be empty"
        if not isinstance(view, dict):
            continue
        yield from _list(("views", name, "columns"), view.get("columns"))
        table = _valid(View, view, "table")
        if table is None or not tables:
            continue
        key = keys.get(names.qualified(table))
        if key is None:
            yield ("views", name, "table"), _undeclared(table, "tables", tables)
        elif isinstance(tables[key], dict) and isinstance(tables[key].get("columns"), dict):
            declared = tables[key]["columns"]
            for index, column in _texts(view.get("columns")):
                if column not in declared:
                    message = _undeclared(column, f"tables.{key}.columns", declared)
                    yield ("views", name, "columns", index), message


def _undeclared(name: str, section: str, declared: Iterable[str]) -> str:
    nearest = names.nearest(name, declared)
    hint = f"; did you mean `{nearest}`?" if nearest else ""
    return f"`{name}` is not declared under {section}{hint}"


def _list(key: Key, items: object) -> Iterator[Mistake]:
    if items == []:
        yield key, "must not be empty"
    seen = set()
    for index, item in _texts(items):
        if item in seen:
            advice = "; a comma separates values, so write 1,000 as 1000 or in quotes"
            yield (*key, index), f"`{item}` is listed twice" + advice * (item[:3] in ("000", "500"))
        seen.add(item)


def _texts(items: object) -> list[tuple[int, str]]:
    if not isinstance(items, list):
        return []
    return [(index, item) for index, item in enumerate(items) if isinstance(item, str)]


def _section(data: object, name: str) -> _Data:
    section = data.get(name) if isinstance(data, dict) else None
    return section if isinstance(section, dict) else {}


def _valid(model: type[Model], data: object, name: str) -> Any:
    """One field as the model would hold it, or None if it is missing or invalid."""
    if not isinstance(data, dict):
        return None
    if name not in data:
        field = model.model_fields[name]
        return None if field.is_required() else field.default
    try:
        return _adapter(model, name).validate_python(data[name])
    except ValidationError:
        return None


@cache
def _adapter(model: type[Model], name: str) -> TypeAdapter[Any]:
    return TypeAdapter(model.model_fields[name].rebuild_annotation())
