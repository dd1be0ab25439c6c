"""Turns a private aggregation into linear queries, and their noisy answers into its rows."""
