"""Spark as the source, over Spark Connect. Only `client` needs the `spark` extra."""
