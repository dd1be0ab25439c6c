"""Statements as text: tokens, limits, and what kind each statement is."""
