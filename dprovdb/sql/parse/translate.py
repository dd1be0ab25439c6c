"""Translates a query into PostgreSQL's SQL, which is then analysed like any other text."""

import logging
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count

import sqlglot
from sqlglot import ErrorLevel, exp
from sqlglot.errors import ParseError, TokenError
from sqlglot.generators.postgres import PostgresGenerator
from sqlglot.optimizer.qualify import qualify
from sqlglot.tokens import SQLGLOTC_INSTALLED

from dprovdb.errors import BadSyntax, Error, TooDeep, TooLarge, Unsupported
from dprovdb.interrupt import Interrupt
from dprovdb.sql.parse.lexer import POSTGRES, dialect_tokens
from dprovdb.sql.parse.meanings import mend, with_types
from dprovdb.views.relation import Table

_LONGEST = 100_000  # characters, before and after
_MOST_CALLS = 5_000_000
HINT = "Write it another way, or in PostgreSQL's SQL after /*+ dialect(postgres) */."
_TOO_DEEP = "the statement nests too deep to translate"
_PARAMETER = "dprovdb_parameter_"  # dialects disagree on `$1`, so sqlglot sees a name
_UNNAMED = re.compile(r"_col_\d+", re.IGNORECASE)

# Its warnings quote the text. Those of a program that uses it beside us are left alone.
logging.getLogger("sqlglot").addFilter(lambda _: not getattr(sys.gettrace(), "is_ours", False))


def translate(text: str, dialect: str, tables: Collection[Table], interrupt: Interrupt) -> str:
    if SQLGLOTC_INSTALLED:  # which deep nesting crashes, and nothing can interrupt
        raise Unsupported(
            "dialects need the pure-Python build of sqlglot",
            hint="Ask the curator to run `pip uninstall sqlglotc`.",
        )
    try:
        with _bounded(interrupt):
            query = _resolved(_parsed(_checked(text), dialect), dialect, tables)
            writer = _Writer(dialect=POSTGRES, unsupported_level=ErrorLevel.RAISE, comments=False)
            return writer.generate(mend(query, dialect), copy=False)
    except Error:
        raise
    except (ParseError, TokenError) as error:
        if isinstance(error.__cause__, RecursionError):
            raise TooDeep(_TOO_DEEP, hint=HINT) from None
        near = next((each["highlight"] for each in getattr(error, "errors", ())), None)
        where = f' at or near "{near[:100].replace(_PARAMETER, "$")}"' if near else ""
        raise BadSyntax(f"syntax error in {dialect}{where}", hint=HINT) from None
    except RecursionError:
        raise TooDeep(_TOO_DEEP, hint=HINT) from None
    except Exception as error:  # sqlglot fails in many ways, and its messages hold only the query
        reason = str(error).partition("\n")[0][:200]
        raise Unsupported(f"cannot translate from {dialect}: {reason}", hint=HINT) from None


class _Writer(PostgresGenerator):
    def sql(
        self, expression: str | exp.Expr | None, key: str | None = None, comment: bool = True
    ) -> str:
        """Some translations repeat an argument, so nested ones double at each level."""
        return _checked(super().sql(expression, key, comment))


def _checked(text: str) -> str:
    if len(text) > _LONGEST:
        raise TooLarge("the statement is too long to translate", hint=HINT)
    return text


@contextmanager
def _bounded(interrupt: Interrupt) -> Iterator[None]:
    """sqlglot backtracks, for exponential time at worst, so its function calls are counted."""
    calls, before = count(1), sys.gettrace()

    def trace(*_: object) -> None:
        if (made := next(calls)) % 10_000 == 0:
            interrupt.check()
            if made >= _MOST_CALLS:
                raise TooLarge("the statement is too complex to translate", hint=HINT)

    trace.is_ours = True  # type: ignore[attr-defined]
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)


def _parsed(text: str, dialect: str) -> exp.Expr:
    for token in reversed(list(dialect_tokens(text, 0, dialect))):
        if token.kind == "parameter":
            text = f"{text[: token.start]} {_PARAMETER}{text[token.start + 1 :]}"
    query = sqlglot.parse_one(text, dialect)
    if not isinstance(query, exp.Query | exp.Values):
        raise ValueError("it is not a query")
    if variable := query.find(exp.Placeholder, exp.Parameter, exp.SessionParameter):
        raise ValueError(f"{variable.sql(dialect)} is not supported; parameters are $1, $2 and on")
    for column in list(query.find_all(exp.Column)):
        if column.name.startswith(_PARAMETER):
            column.replace(exp.Parameter(this=exp.var(column.name.removeprefix(_PARAMETER))))
    return query


def _resolved(query: exp.Expr, dialect: str, tables: Collection[Table]) -> exp.Expr:
    """With each name bound by the dialect's rules but spelled as here, and with types."""
    for each in query.find_all(exp.Table):
        if each.catalog:
            raise ValueError(f"{exp.table_name(each)[:100]} names a database; leave that part out")
        if each.db.lower() == "dbo" and all(table.schema != "dbo" for table in tables):
            each.set("db", None)  # SQL Server's default schema
    named = {(each.db.lower(), each.name.lower()) for each in query.find_all(exp.Table)}
    read = [t for t in tables if named & {(db, t.name.lower()) for db in ("", t.schema.lower())}]
    spellings = {
        each.name.lower(): each.name for each in query.find_all(exp.Identifier) if each.quoted
    }
    known = {name for table in read for name in (table.schema, table.name, *table.fields)}
    if len({name.lower() for name in known}) < len(known) or len({t.name for t in read}) < len(
        read
    ):
        raise ValueError(
            "its tables or columns cannot be told apart by name without case or schema"
        )
    spellings |= {name.lower(): name for name in known}
    for name in query.find_all(exp.Identifier):
        name.set("this", name.name.lower())
        name.set("quoted", False)
    for select in query.find_all(exp.Select):  # sqlglot would name `CAST(x AS text)` or `'x'` x
        for i, each in enumerate(list(select.expressions)):
            is_named = each.alias or isinstance(each.unnest(), exp.Column | exp.Dot | exp.Aliases)
            if not is_named and not each.is_star:
                select.set(
                    "expressions", exp.Alias(this=each, alias=exp.to_identifier(f"_col_{i}")), i
                )

    columns = {t.name.lower(): {c.lower(): _type(v) for c, v in t.fields.items()} for t in read}
    schema = sqlglot.MappingSchema(dict(columns), dialect=dialect)
    query = qualify(
        query, dialect, schema=schema, validate_qualify_columns=False, quote_identifiers=False
    )
    query = with_types(query, schema, dialect)

    for name in query.find_all(exp.Identifier):
        name.set("this", spellings.get(name.name.lower(), name.name.lower()))
        name.set("quoted", True)
    _unname(query)
    return query


def _type(name: str) -> exp.DataType:
    return exp.DataType.build("text" if '"' in name else name, dialect=POSTGRES, udt=True)


def _unname(query: exp.Expr) -> None:
    """Takes back the names that were made up for the result. PostgreSQL gives its own.

    One of those could capture a name in ORDER BY, so the result's columns go by number there.
    """
    first = query
    while isinstance(first, exp.SetOperation | exp.Subquery):
        first = first.this
    clauses = [query.args.get("order"), first.args.get("order"), first.args.get("distinct")]
    terms = [
        term
        for clause in filter(None, clauses)
        for term in clause.find_all(exp.Column)
        if not term.table and term.parent and term.parent.parent is clause
    ]
    for number, alias in enumerate(list(first.expressions), 1):
        if alias.is_star:  # of a table that we do not know, so the later numbers are not known
            break
        for term in terms:
            if term.name == alias.alias and isinstance(term.parent, exp.Ordered | exp.Tuple):
                term.replace(exp.Literal.number(number))
        if isinstance(alias, exp.Alias) and _UNNAMED.fullmatch(alias.alias):
            alias.replace(alias.this)
