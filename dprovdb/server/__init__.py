"""Puts the packages together: start, reload and stop."""
