"""A PostgreSQL database as the source."""
