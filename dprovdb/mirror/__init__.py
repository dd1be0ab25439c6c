"""An empty PostgreSQL with the public schema. It holds no private data and no credentials."""
