"""Analyses a SELECT once for each shape: what it returns, and what it needs of protected tables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from dprovdb.cache import Cache
from dprovdb.errors import Error, Forbidden, ReadOnly, Unsupported
from dprovdb.mirror.catalog import Catalog
from dprovdb.mirror.session import REAL_SET_CONFIG, MirrorSession
from dprovdb.sql.analyse import tree
from dprovdb.sql.analyse.collations import Mismatches
from dprovdb.sql.analyse.literals import Literals, constant
from dprovdb.sql.parse.statements import Select
from dprovdb.sql.public_schema import OWN_TABLES
from dprovdb.sql.rewrite.blocks import Block, Rewritten, Subquery
from dprovdb.sql.rewrite.rewriter import Rewriter
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.expr import Expr
from dprovdb.views.schema import Schema
from dprovdb.wire.replies import Field

_CACHED_SHAPES = 1024
_LONGEST_CACHED = 4096  # characters
_FOLLOW_SETTINGS = ("date", "extract", "timestamp", "to_char")  # and nothing else that changes
_TREE_LEVELS = 5  # that one level of parentheses may take


@dataclass(frozen=True, eq=False)
class Analysis:
    types: tuple[int, ...]  # of the client's parameters
    fields: tuple[Field, ...]
    rewritten: Rewritten | None = None  # None if it can run in the mirror as it is
    # It has no rows if one of these comes to the value beside it, as with LIMIT 0.
    empty_if: Sequence[tuple[Expr, Sequence[str | None]]] = ()
    refusal: Error | None = None  # which applies unless it has no rows
    lifted: dict[int, str] = field(default_factory=dict)  # types, by the number of the literal
    timeless: bool = False  # it reads nothing that changes, such as now() or the history
    reusable: bool = False  # it serves for other literals too
    warning: str | None = None  # that goes with each of its answers

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """Those of the finishing query, and then those of their subqueries."""
        blocks = list(dict.fromkeys(self.rewritten.blocks if self.rewritten else ()))
        for block in blocks:  # it grows
            read = dict.fromkeys(each for subquery in block.subqueries for each in subquery.blocks)
            blocks += [each for each in read if each not in blocks]
        return tuple(blocks)

    @cached_property
    def may_omit_groups(self) -> bool:
        """Whether the finishing query has a filter or a limit."""
        sql = self.rewritten.sql if self.rewritten else ""
        return any(word in sql for word in (" WHERE ", " LIMIT ", " FETCH FIRST "))

    @cached_property
    def subqueries(self) -> tuple[Subquery, ...]:
        return tuple(dict.fromkeys(each for block in self.blocks for each in block.subqueries))


class Analysed(NamedTuple):
    select: Select
    analysis: Analysis
    literals: Sequence[str | None]  # the values of the parameters that follow the client's


class Analyser:
    def __init__(self, schema: Schema, catalog: Catalog, nesting: int) -> None:
        relations = {name: oid for oid, name in catalog.relations.items()}
        self._tables = {relations[t.schema, t.name]: t for t in schema.tables.values()}
        self._protected = {oid for oid, table in self._tables.items() if not table.public}
        self._own_tables = {
            relations["dprovdb", name]: (name, list(columns.values()))
            for name, columns in OWN_TABLES.items()
        }
        self._mismatches = Mismatches(schema.collations.values(), catalog)
        self._most_depth = _TREE_LEVELS * nesting + 16
        # A shape maps to the literals that were not lifted; with their text, to the analysis.
        self._cache = Cache[Analysis | list[int]](2 * _CACHED_SHAPES)

    def analyse(self, select: Select, types: Sequence[int], mirror: MirrorSession) -> Analysed:
        literals = Literals(select.text, select.tokens)
        shape = (mirror.user, mirror.builtin_settings, tuple(types), literals.shape)

        pinned = self._cache.get(shape)
        if isinstance(pinned, list):
            analysis = self._cache.get((shape, *(literals.tokens[i].text for i in pinned)))
            if isinstance(analysis, Analysis):
                values = _values(analysis, literals)
                if all(values[number] is not None for number in analysis.lifted):
                    return Analysed(select, analysis, values)

        analysis = self._analyse(select.text, types, literals, mirror)
        if literals.reusable and not analysis.refusal and len(select.text) <= _LONGEST_CACHED:
            analysis = replace(analysis, reusable=True)
            pinned = [i for i in range(len(literals.tokens)) if i not in analysis.lifted]
            self._cache.put(shape, pinned)
            self._cache.put((shape, *(literals.tokens[i].text for i in pinned)), analysis)
        return Analysed(select, analysis, _values(analysis, literals))

    def _analyse(
        self, text: str, types: Sequence[int], literals: Literals, mirror: MirrorSession
    ) -> Analysis:
        described = mirror.describe(text, types)
        if not tree.is_plain_select(described.tree):
            raise ReadOnly(
                "cannot execute a statement that writes or locks rows in a read-only transaction",
                hint="DProvDB answers plain queries only.",
            )
        relations = tree.numbers(described.tree, "relid")
        warning = self._warning(described.tree, relations)
        analysis = Analysis(described.parameters, described.fields, warning=warning)
        functions = [
            mirror.catalog.functions[oid] for oid in tree.numbers(described.tree, "funcid")
        ]
        names = {function.name for function in functions}
        if REAL_SET_CONFIG in names:
            raise Forbidden(f"permission denied for function {REAL_SET_CONFIG}")
        private = not relations.isdisjoint(self._protected)
        if private and "set_config" in names:
            raise Unsupported(
                "set_config() is not supported in a query of a protected table",
                hint="Call it in a statement of its own, or use a comment like /*+ error(20) */.",
            )
        own_function = any(function.schema == "dprovdb" for function in functions)
        if not private and not own_function and relations.isdisjoint(self._own_tables):
            return analysis

        literals.first_parameter = len(described.parameters) + 1
        rewriter = Rewriter(
            mirror.catalog, literals, self._tables, self._own_tables, len(described.parameters)
        )
        try:
            query = tree.parse(described.tree, self._most_depth)
            analysis = replace(analysis, empty_if=list(_emptiness(rewriter, query)))
            analysis = replace(analysis, rewritten=rewriter.rewrite(query))
        except (Forbidden, Unsupported) as refusal:
            if not analysis.empty_if:
                raise
            return replace(analysis, refusal=refusal)
        except RecursionError:
            raise tree.too_deep() from None
        lifted = {number: each.type for number, each in literals.lifted.items()}
        is_fixed = relations - {0} <= self._tables.keys() and b"{TABLESAMPLE" not in described.tree
        timeless = is_fixed and _is_timeless(described.tree, mirror.catalog)
        return replace(analysis, lifted=lifted, timeless=timeless)

    def _warning(self, printed: bytes, relations: set[int]) -> str | None:
        """Tools are spared it when they read only the catalog."""
        if not self._mismatches or (relations - {0} and relations.isdisjoint(self._tables)):
            return None
        with suppress(Error):
            return self._mismatches.warning(tree.parse(printed, self._most_depth))
        return self._mismatches.warning(None)


def _is_timeless(printed: bytes, catalog: Catalog) -> bool:
    """A cast from text does not count, since it may meet a word such as 'today'."""
    called = map(catalog.functions.__getitem__, tree.numbers(printed, "(?:op)?funcid"))
    steady = all(each.immutable or each.name.startswith(_FOLLOW_SETTINGS) for each in called)
    return steady and b"{SQLVALUEFUNCTION" not in printed and b"{COERCEVIAIO" not in printed


def _values(analysis: Analysis, literals: Literals) -> list[str | None]:
    lifted = analysis.lifted
    return [constant(t, lifted[i]) if i in lifted else None for i, t in enumerate(literals.tokens)]


def _emptiness(rewriter: Rewriter, query: tree.Node) -> Iterator[tuple[Expr, Sequence[str | None]]]:
    """The parts that can show, with no data, that the result is empty. Tools probe with them."""
    tests: list[tuple[tree.Node, Sequence[str | None]]] = [(query["limitCount"], ["0"])]
    quals = query["jointree"]["quals"]
    if quals and not any(query[f] for f in ("hasAggs", "groupingSets", "havingQual")):
        parts = quals["args"] if quals.get("boolop") == "and" else [quals]
        tests += [(part, ["f", None]) for part in parts]
    for node, values in tests:
        with suppress(Unsupported):
            if (
                node
                and (expr := rewriter.constant(node, Scope(query, None, {}, rewriter.catalog)))
                is not None
            ):
                yield expr, values
