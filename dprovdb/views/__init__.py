"""Public domains, view definitions and the planner. Nothing here sees private data."""
