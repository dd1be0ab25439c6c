"""Reads PostgreSQL's own analysis of a SELECT: its tree, its constants and its literals."""
