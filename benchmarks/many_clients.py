"""Many clients at once, in each of pgbench's query modes: failures, and the proxy's memory."""

import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from benchmarks.setting import adult_source, arguments, pgbench, print_table, serving

# A range count, which the proxy finishes itself, and a grouping that goes through the mirror.
SCRIPT = """\\set low random(17, 80)
\\set high :low + random(0, 10)
SELECT count(*) FROM adult WHERE age BETWEEN :low AND :high;
SELECT sex, count(*) FROM adult WHERE age = :low GROUP BY sex ORDER BY 2 DESC;
"""


def main() -> None:
    options = arguments(__doc__, clients=200, seconds=60)
    rows = []
    with (
        adult_source(options.data) as source,
        serving(source) as proxy,
        ThreadPoolExecutor() as pool,
    ):
        process = psutil.Process(proxy.process.pid)
        for mode in ("simple", "extended", "prepared"):
            flags = ("-M", mode, "-c", options.clients, "-T", options.seconds)
            running = pool.submit(pgbench, proxy.url(), SCRIPT, *flags)
            megabytes = []
            while not running.done():
                megabytes.append(process.memory_info().rss / 1e6)
                time.sleep(0.5)
            rate, failed = running.result()
            quarter = len(megabytes) // 4
            second, last = max(megabytes[quarter : 2 * quarter]), max(megabytes[-quarter:])
            rows.append(
                [mode, f"{2 * rate:,.0f}", str(failed), f"{second:.0f} MB", f"{last:.0f} MB"]
            )
    header = ["Mode", "Queries a second", "Failed", "Memory, second quarter", "Last quarter"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
