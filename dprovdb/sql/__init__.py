"""From a client's text to linear queries plus a finishing step. Nothing here sees private data.

`text` splits and sorts statements. `rewrite` takes the aggregations of protected tables out of a
SELECT that PostgreSQL has analysed. `linear` turns those into linear queries and back.
"""
