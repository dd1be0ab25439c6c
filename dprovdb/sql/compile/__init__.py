"""Turns an expression over a row into something that the source can evaluate without failing."""
