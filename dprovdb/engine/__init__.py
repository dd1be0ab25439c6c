"""The paper's Algorithm 1, with its costs, its limits and the totals. It reads no SQL."""
