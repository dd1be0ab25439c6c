"""Reads a block's FROM and WHERE as a derived table, where they are more than one table's joins.

Each module's class builds on the one before it: `steps`, `calls`, `from_clause`, `queries`,
`sublinks`, `public_side` and `reader`.
"""
