"""Compiles an analyst's expression so that the source can evaluate it on any row whatever.

A scan that fails on some row, or is slow on it, reveals that row. Open columns have no range that
could rule this out. So each operation is made *total*: it gives NULL where PostgreSQL would raise,
and it takes operands of a bounded size. docs/sql.md lists where that departs from PostgreSQL.
"""

from dprovdb.sql.compile.total.compiler import Summand, Total

__all__ = ["Summand", "Total"]
