"""What the curator's commands do. Each works beside a running server."""
