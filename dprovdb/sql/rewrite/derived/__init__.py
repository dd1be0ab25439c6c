"""Reads a block's FROM and WHERE as a derived table, where they are more than one table's joins.

Each class builds on the one before it: `steps`, `calls`, `from_clause`, `queries` and `reader`.
"""
