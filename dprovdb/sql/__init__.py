"""From a client's text to linear queries, and back to rows. Nothing here sees private data."""

# Each stage is a folder, and may import only from those before it.
STAGES = (
    "parse",  # a message -> statements, by kind
    "analyse",  # a SELECT -> PostgreSQL's own tree of it
    "rewrite",  # the tree -> blocks, and the finishing query around them
    "compile",  # a block's expressions -> ones that the source can evaluate on any row
    "aggregate",  # a block -> linear queries, and their answers -> its rows
)
