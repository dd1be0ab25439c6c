"""PostgreSQL's protocol 3, from the server's side. Knows nothing of SQL or privacy."""
