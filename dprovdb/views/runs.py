"""Which boxes the fitted views that an analyst holds may have been made for."""

import json
from collections.abc import Iterator


def runs_in(definition: str) -> Iterator[range]:
    """For each table over one column in a view's definition, the stretch of bins that it keeps.

    A view that was fitted to a box has the box's range of each column among these.
    """
    parts = json.loads(definition)
    for op, _, results, *bins in parts["dimensions"] + parts["filters"]:
        if op == "lookup" and len(bins) == 1:
            kept = [i for i, result in enumerate(results) if result not in ("f", None)]
            if kept and kept[-1] - kept[0] < len(kept):
                yield range(kept[0], kept[-1] + 1)
