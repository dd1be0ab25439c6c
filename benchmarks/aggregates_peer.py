"""SmartNoise SQL's answers for `aggregates`. This file is a script in its environment (`peer`).

It needs a range for each number and a cap on a person's rows. Adult's are our own. The shop's are
near the 99th percentiles, which a curator would have to guess.
"""

import json
import sys
from typing import Any


def _number(type: str, lower: float, upper: float) -> dict[str, Any]:
    return {"type": type, "lower": lower, "upper": upper}


_OPTIONS = {"censor_dims": False, "clamp_counts": True}
_PERSON = {"customer_id": {"type": "int", "private_id": True}, "max_ids": 40, **_OPTIONS}
METADATA = {
    "public": {
        "adult": {
            "row_privacy": True,
            **_OPTIONS,
            "age": _number("int", 17, 90),
            "hours_per_week": _number("int", 1, 99),
            "race": {"type": "string"},
        }
    },
    "shop": {
        "payments": {**_PERSON, "amount": _number("float", 0, 1500), "method": {"type": "string"}},
    },
}


def main(source: str, sql: str, epsilon: float, draws: int) -> None:
    """Its ε is for each count and sum, so it is divided until the statement costs `epsilon`."""
    import psycopg2
    import snsql

    def reader(each: float) -> Any:
        privacy = snsql.Privacy(epsilon=each, delta=1e-6)
        metadata = {"postgres": METADATA}
        return snsql.from_connection(psycopg2.connect(source), privacy=privacy, metadata=metadata)

    try:
        cost, _ = reader(1.0).get_privacy_cost(sql)
        scaled = reader(epsilon / cost)
        answers = [scaled.execute(sql)[1:] for _ in range(draws)]
    except ValueError as error:
        if "Noise scale is too large" not in str(error):
            raise
        answers = []
    print(json.dumps(answers, default=float))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]), int(sys.argv[4]))
