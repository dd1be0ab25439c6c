"""Mends or refuses what sqlglot would carry over to PostgreSQL with another meaning, or none.

It works on a tree whose names are bound. A `ValueError` refuses.
"""

import re

from sqlglot import Dialect, exp, parse_one
from sqlglot.optimizer.annotate_types import annotate_types
from sqlglot.schema import Schema

from dprovdb.sql.parse.dialects import MYSQL

_TSQL = {"tsql", "fabric"}
_WHOLE_AVERAGES = {*_TSQL, "redshift"}
_TRUNCATING_CASTS = {*_TSQL, "sqlite", "clickhouse", "teradata", "databricks"}
_HALVES_TO_EVEN = {*MYSQL, "duckdb", "redshift", "materialize", "risingwave"}  # in a float's cast
_BOUNDARIES = {*_TSQL, "redshift", "clickhouse"}  # DATEDIFF counts those that it crosses
_NO_LIKE_ESCAPE = {*_TSQL, "sqlite", "snowflake", "oracle", "duckdb", "presto", "trino", "athena"}
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_PLAIN_FORMAT = re.compile(r"(?:%-?[YymdHIMSjbBaAf](?:strict)?|[-/:., ])*")
_WHOLE, _TEXT = exp.DataType.INTEGER_TYPES, exp.DataType.TEXT_TYPES
_REAL, _TYPE = exp.DataType.REAL_TYPES, exp.DType
_SHIFTS = (exp.BitwiseLeftShift, exp.BitwiseRightShift)
_BITWISE = (exp.BitwiseAnd, exp.BitwiseOr, exp.BitwiseXor, *_SHIFTS)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, *_BITWISE)
# sqlglot reads their bitwise operators with PostgreSQL's precedence, which is not theirs.
_MISRANKED = {*_TSQL, "bigquery", "hive", "spark", "spark2", "databricks"}
_KEEP_TYPE = {  # their argument's, which decides whether a later division is whole
    **dict.fromkeys(_TSQL, (exp.Round, exp.Floor, exp.Ceil, exp.Pow, exp.Sign, exp.Avg)),
    "sqlite": (exp.Floor, exp.Ceil, exp.Trunc),
    "duckdb": (exp.Round, exp.Trunc),
}
_TSQL_PARTS = {"dayofweek": "extract(dow FROM _0) + 1", "dayofyear": "extract(doy FROM _0)"}


def with_types(query: exp.Expr, schema: Schema, dialect: str) -> exp.Expr:
    rules = dict(Dialect.get_or_raise(dialect).EXPRESSION_METADATA)
    for function in _KEEP_TYPE.get(dialect, ()):
        rules[function] = {"annotator": lambda self, node: self._set_type(node, node.this.type)}
    for node in reversed(list(query.find_all(exp.Convert))):
        if node.args.get("style") or node.args.get("safe"):
            raise _refuse(node, dialect)
        node.replace(exp.Cast(this=node.expression, to=node.this))
    return annotate_types(query, schema, rules, dialect=dialect)


def mend(query: exp.Expr, dialect: str) -> exp.Expr:
    """Needs the types."""
    for node in reversed(list(query.walk())):  # parts before the whole
        for rule in (_operators, _numbers, _casts, _texts, _times, _clauses):
            if (mended := rule(node, dialect)) is not None:
                mended.type = node.type
                node.replace(mended)
                query = mended if node is query else query
                break
    return query


def _sql(template: str, *parts: exp.Expr) -> exp.Expr:
    """PostgreSQL's SQL, with these parts in place of `_0`, `_1` and so on."""
    tree = parse_one(f"({template})", "postgres")
    for column in list(tree.find_all(exp.Column)):
        part = parts[int(column.name[1:])].copy()
        is_operator = isinstance(part, exp.Binary | exp.Predicate | exp.Not | exp.Neg)
        column.replace(exp.paren(part, copy=False) if is_operator else part)
    return tree if isinstance(tree.this, exp.Binary) else tree.this


def _refuse(node: exp.Expr, dialect: str) -> ValueError:
    return ValueError(f"{node.sql(dialect)[:100]} has no exact counterpart in PostgreSQL")


def _operators(node: exp.Expr, dialect: str) -> exp.Expr | None:
    sides = this, other = node.this, node.expression
    if node.args.get("safe") and isinstance(node, exp.Div | exp.Mod) and other.is_number:
        node.set("safe", not other.to_py())  # no NULLIF where it cannot matter
    is_real = isinstance(node, _ARITHMETIC) and any(side.is_type(*_REAL) for side in sides)
    outer = node.parent
    is_mixed = isinstance(outer, _ARITHMETIC) and type(outer) is not type(node)
    match node:
        case _ if (
            is_mixed
            and isinstance(node, _ARITHMETIC)
            and isinstance(outer, _BITWISE)
            and dialect in _MISRANKED
        ):
            raise ValueError(f"{outer.sql(dialect)[:100]} needs parentheses")
        case _ if is_mixed and isinstance(node, (*_BITWISE, exp.BitwiseNot)):
            return exp.paren(node)  # PostgreSQL ranks them all alike, below arithmetic
        case exp.Div() if node.args.get("typed") and not is_real:
            # In PostgreSQL a sum of bigints, a power or the year of a date is not an integer.
            for side in sides:
                if side.is_type(*_WHOLE) and not side.is_int:
                    side.replace(_sql("CAST(_0 AS bigint)", side))
        case exp.Div() if dialect in MYSQL and this.is_type(*_WHOLE):  # exact, not a float
            this.replace(_sql("CAST(_0 AS numeric)", this))
            node.set("typed", True)
        case exp.IntDiv() if dialect == "duckdb":
            if is_real:
                return _sql("CAST(_0 AS float8) / _1", this, other)
            if not all(side.is_type(*_WHOLE) for side in sides):
                raise ValueError(f"the types in {node.sql(dialect)[:100]} are not known; cast them")
        case exp.Mod() if dialect == "sqlite" and is_real and "start" not in node.meta:  # not mod()
            whole = "CAST(trunc(_0) AS bigint) % nullif(CAST(trunc(_1) AS bigint), 0)"
            return _sql(f"CAST({whole} AS float8)", this, other)
    return None


def _numbers(node: exp.Expr, dialect: str) -> exp.Expr | None:
    this, other = node.this, node.expression
    aggregate = this if isinstance(node, exp.Window) else node
    match node:
        case exp.ApproxQuantiles():
            raise _refuse(node, dialect)
        case exp.Sum() | exp.Avg() if this.is_type(_TYPE.BOOLEAN):
            this.replace(_sql("CAST(_0 AS int)", this))
        case _ if dialect in _WHOLE_AVERAGES and isinstance(aggregate, exp.Avg):
            if aggregate.this.is_type(_TYPE.UNKNOWN):
                raise ValueError("the type of AVG's argument is not known; cast it")
            is_part = isinstance(node.parent, exp.Window) and node.arg_key == "this"
            if aggregate.this.is_type(*_WHOLE) and not is_part:
                return _sql("CAST(trunc(_0) AS bigint)", node)
        case exp.Pow() if dialect in _TSQL and this.is_type(*_WHOLE):
            return _sql("CAST(trunc(_0) AS bigint)", node)
        case exp.CountIf():
            return _sql("count(*) FILTER (WHERE _0)", this)
        case exp.Count() if not this:
            return _sql("count(*)")
        case exp.Round() | exp.Trunc():  # PostgreSQL rounds a float's halves to even
            cut = node.args.get("truncate")
            name = "trunc" if isinstance(node, exp.Trunc) or (cut and cut.to_py()) else "round"
            places = node.args.get("decimals") or exp.Literal.number(0)
            return _sql(f"{name}(CAST(_0 AS numeric), _1)", this, places)
        case exp.Log() if other:
            return _sql("log(CAST(_0 AS numeric), CAST(_1 AS numeric))", this, other)
        case exp.Greatest() | exp.Least():
            if not node.args.get("ignore_nulls") or dialect in ("sqlite", "oracle"):
                parts = [this, *node.expressions]
                known = " AND ".join(f"_{i + 1} IS NOT NULL" for i in range(len(parts)))
                return _sql(f"CASE WHEN {known} THEN _0 END", node, *parts)
    return None


def _casts(node: exp.Expr, dialect: str) -> exp.Expr | None:
    if type(node) is not exp.Cast:
        return None
    this, to, is_bare = node.this, node.to, not node.to.expressions
    if to.is_type(_TYPE.BIT) or (dialect == "sqlite" and to.is_type(*exp.DataType.TEMPORAL_TYPES)):
        raise _refuse(node, dialect)
    if dialect == "sqlite" and to.is_type(_TYPE.DECIMAL) and not this.is_type(*_REAL):
        raise ValueError("the type of a cast to NUMERIC depends on the value; use INTEGER or REAL")
    if to.is_type(*_WHOLE) and not this.is_type(*_WHOLE, _TYPE.BOOLEAN):
        if dialect in _TRUNCATING_CASTS:
            return _sql("CAST(trunc(CAST(_0 AS numeric)) AS bigint)", this)
        if dialect not in _HALVES_TO_EVEN and not this.is_type(*_TEXT):
            this.replace(_sql("CAST(_0 AS numeric)", this))
    elif is_bare and to.is_type(_TYPE.CHAR, _TYPE.NCHAR) and dialect in {*_TSQL, *MYSQL, "sqlite"}:
        return _sql("CAST(_0 AS text)", this)
    elif is_bare and to.is_type(_TYPE.DECIMAL) and dialect in {*_TSQL, *MYSQL, "redshift"}:
        return _sql("CAST(_0 AS numeric(38, 0))", this)
    elif is_bare and to.is_type(_TYPE.FLOAT) and dialect in {*_TSQL, "snowflake", "oracle"}:
        return _sql("CAST(_0 AS float8)", this)
    return None


def _texts(node: exp.Expr, dialect: str) -> exp.Expr | None:
    this, other = node.this, node.expression
    match node:
        case exp.Add() if dialect in _TSQL and this.is_type(*_TEXT) and other.is_type(*_TEXT):
            return _sql("_0 || _1", this, other)
        case exp.DPipe() if dialect == "oracle":
            return _sql("concat(_0, _1)", this, other)
        case exp.Length() if dialect in _TSQL:
            return _sql("length(rtrim(_0))", this)
        case exp.Length() if dialect in MYSQL and node.args.get("binary"):
            return _sql("octet_length(_0)", this)
        case exp.Trim() if dialect in MYSQL and other:  # takes off a string, not its characters
            if not other.is_string:
                raise _refuse(node, dialect)
            repeats = f"(?:{re.escape(other.name)})+"
            ends = {"LEADING": f"^{repeats}", "TRAILING": f"{repeats}$"}
            pattern = ends.get(node.text("position").upper(), "|".join(ends.values()))
            return _sql("regexp_replace(_0, _1, '', 'g')", this, exp.Literal.string(pattern))
        case exp.Glob():
            raise _refuse(node, dialect)
        case exp.Substring() if (start := node.args.get("start")) and start.is_number:
            if start.to_py() < 1 and dialect not in _TSQL:
                raise _refuse(node, dialect)
        case exp.RegexpLike() if node.args.get("full_match"):
            if node.args.get("flag"):
                raise _refuse(node, dialect)
            return _sql("_0 ~ ('^(?:' || _1 || ')$')", this, other)
        case exp.Like() | exp.ILike():
            is_list = isinstance(other, exp.Any | exp.All) and isinstance(other.this, exp.Tuple)
            if is_list or (dialect in _TSQL and "[" in other.sql()):
                raise _refuse(node, dialect)
            if dialect in _NO_LIKE_ESCAPE and not isinstance(node.parent, exp.Escape):
                if other.is_string:
                    other.set("this", other.name.replace("\\", "\\\\"))
                elif not isinstance(other, exp.Any | exp.All):
                    other.replace(_sql(r"replace(_0, '\', '\\')", other))
            if dialect == "sqlite":
                return exp.ILike(**node.args)
    return None


def _times(node: exp.Expr, dialect: str) -> exp.Expr | None:
    this, other, unit = node.this, node.expression, node.text("unit").lower() or "day"
    sundays = dialect in MYSQL or Dialect.get_or_raise(dialect).WEEK_OFFSET  # start its weeks
    takes_time = isinstance(node, exp.DateAdd | exp.DateSub | exp.LastDay)
    if (takes_time or isinstance(other, exp.Interval)) and this.is_string:
        this.replace(_sql("CAST(_0 AS timestamp)", this))  # or it would be taken for an interval
    match node:
        case exp.Add() | exp.Sub() if dialect in {*MYSQL, "sqlite"}:
            if this.is_type(*exp.DataType.TEMPORAL_TYPES) and not isinstance(other, exp.Interval):
                raise _refuse(node, dialect)
        case exp.DateDiff() if dialect in _BOUNDARIES or not node.args.get("unit"):
            if sundays and unit == "week":
                raise _refuse(node, dialect)
            node.set("date_part_boundary", True)
        case exp.DateDiff() | exp.TimestampDiff() if not node.args.get("date_part_boundary"):
            ends = "CAST(_0 AS timestamp)", "CAST(_1 AS timestamp)"
            if unit in _SECONDS:
                units = f"extract(epoch FROM {' - '.join(ends)}) / {_SECONDS[unit]}"
            elif unit in _MONTHS:
                age = f"age({', '.join(ends)})"
                units = (
                    f"(extract(year FROM {age}) * 12 + extract(month FROM {age})) / {_MONTHS[unit]}"
                )
            else:
                raise _refuse(node, dialect)
            return _sql(f"CAST(trunc({units}) AS bigint)", this, other)
        case exp.Quarter() | exp.Hour() | exp.Minute() | exp.Second():
            return _sql(f"floor(extract({node.key} FROM _0))", this)
        case exp.Extract() if this.name.lower() == "second":
            return _sql("floor(_0)", node)
        case exp.Extract() if sundays and this.name.lower() == "week":
            raise _refuse(node, dialect)
        case exp.Extract() if dialect in _TSQL:
            if (part := this.name.lower()) in _TSQL_PARTS:
                return _sql(_TSQL_PARTS[part], _sql("CAST(_0 AS date)", other))
            if part not in {*_SECONDS, *_MONTHS}:
                raise _refuse(node, dialect)
        case exp.DateTrunc() | exp.TimestampTrunc():
            if unit == "week" and dialect in _TSQL:
                raise _refuse(node, dialect)
            if this.is_type(_TYPE.DATE):  # PostgreSQL would give it a time zone
                return _sql(
                    f"CAST(_0 AS {'date' if node.is_type(_TYPE.DATE) else 'timestamp'})", node
                )
        case exp.TimeToStr() if not _PLAIN_FORMAT.fullmatch(node.text("format") or "?"):
            raise _refuse(node, dialect)
    return None


def _clauses(node: exp.Expr, dialect: str) -> exp.Expr | None:
    match node:
        case exp.Limit() if options := node.args.get("limit_options"):
            if options.args.get("percent"):
                raise ValueError("PERCENT is not supported")
            return exp.Fetch(
                direction="FIRST",
                count=node.expression,
                limit_options=exp.LimitOptions(rows=True, with_ties=options.args.get("with_ties")),
            )
        case exp.Group() if node.args.get("all") and not node.expressions and node.parent:
            keys = [
                exp.Literal.number(number)
                for number, each in enumerate(node.parent.expressions, 1)
                if each.find(exp.Column) and not each.find(exp.AggFunc, exp.Window)
            ]
            return exp.Group(expressions=keys or [exp.Tuple()])
        case exp.Group() if (rollup := node.args.get("rollup")) and not rollup[0].expressions:
            return exp.Group(rollup=[exp.Rollup(expressions=node.expressions)])
        case exp.Ordered(this=exp.Var(name="ALL")):
            query = node.find_ancestor(exp.Query)
            if query is None or query.is_star or node.parent is not query.args.get("order"):
                raise ValueError("ORDER BY ALL is not supported here")
            numbers = map(exp.Literal.number, range(1, len(query.selects) + 1))
            terms = [exp.Ordered(**{**node.args, "this": number}) for number in numbers]
            query.args["order"].set("expressions", terms)
        case exp.SetOperation() if node.args.get("by_name"):
            raise ValueError(f"{node.key.upper()} BY NAME is not supported")
        case exp.Select() if node.args.get("qualify"):
            return _without_qualify(node)
    return None


def _without_qualify(select: exp.Select) -> exp.Select:
    """sqlglot's own rewriting would apply DISTINCT, ORDER BY and LIMIT before the filter."""
    distinct = select.args.get("distinct")
    if select.is_star or (distinct and distinct.args.get("on")):
        raise ValueError("QUALIFY is not supported with * or DISTINCT ON")
    inner, outer, parts = select.copy(), exp.Select(), list[exp.Expr]()

    def passed(value: exp.Expr) -> exp.Column:
        parts.append(exp.alias_(value.unalias().copy(), f"_{len(parts)}"))
        return exp.column(parts[-1].alias, "qualified")

    for each in select.expressions:
        name = each.output_name or each.key
        outer.append("expressions", exp.alias_(passed(each), name, quoted=True))
    for clause in ("with_", "distinct", "order", "limit", "offset"):
        outer.set(clause, inner.args.pop(clause, None))
    for term in outer.args["order"].expressions if outer.args.get("order") else ():
        is_name = isinstance(term.this, exp.Column) and not term.this.table
        if not is_name and not term.this.is_number:
            term.set("this", passed(term.this))
    condition = passed(inner.args.pop("qualify").this)
    inner.set("expressions", parts)
    return outer.from_(inner.subquery("qualified")).where(condition)
