"""Splits an analysed SELECT into private aggregations and the public query around them."""
