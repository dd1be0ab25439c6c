"""Turns each aggregate into linear queries, and their noisy answers back into its values."""
