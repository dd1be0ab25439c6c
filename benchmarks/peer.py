"""SmartNoise SQL on the same range counts. It is a library, so it runs in process, with no wire.

Its pins clash with ours, so it gets an environment of its own, in which this file is the script.
"""

import random
import subprocess
import sys
import time
from pathlib import Path

PACKAGES = ("smartnoise-sql==1.0.10", "psycopg2-binary")


def installed() -> Path:
    """The interpreter of its environment, which is made on first use."""
    python = Path(sys.prefix) / "smartnoise" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
    return python


def rate(python: Path, source: str, seconds: float) -> float:
    command = [python, "-I", __file__, source, str(seconds)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def main(source: str, seconds: float) -> None:
    import psycopg2
    import snsql

    table = {"row_privacy": True, "age": {"type": "int", "lower": 17, "upper": 90}}
    reader = snsql.from_connection(
        psycopg2.connect(source),
        privacy=snsql.Privacy(epsilon=0.1, delta=1e-6),
        metadata={"postgres": {"public": {"adult": table}}},
    )

    def ask() -> None:
        low = random.randint(17, 80)
        where = f"age >= {low} AND age <= {low + random.randint(0, 10)}"
        reader.execute(f"SELECT COUNT(*) FROM adult WHERE {where}")

    ask()
    start, queries = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds:
        ask()
        queries += 1
    print(queries / elapsed)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
