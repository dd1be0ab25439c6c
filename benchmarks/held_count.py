"""The time of a count from a held synopsis, beside the same query on plain PostgreSQL."""

import statistics

from benchmarks.setting import adult_source, arguments, pgbench, print_table, serving

# The literals are fresh in every query.
SCRIPT = """\\set low random(17, 80)
\\set high :low + random(0, 10)
SELECT count(*) FROM adult WHERE age BETWEEN :low AND :high;
"""


def main() -> None:
    options = arguments(__doc__, rounds=5, seconds=3)
    rows = []
    with adult_source(options.data) as source, serving(source) as proxy:
        with proxy.connect(options="-c dprovdb.error=10") as connection:
            connection.execute("SELECT age, count(*) FROM adult GROUP BY age")
        spent = proxy.spent()
        for mode in ("simple", "prepared"):
            rounds = [
                [
                    pgbench(url, SCRIPT, "-M", mode, "-T", options.seconds)[0]
                    for url in (proxy.url(), source)
                ]
                for _ in range(options.rounds)
            ]
            ours, plain = (1000 / statistics.median(rates) for rates in zip(*rounds, strict=True))
            rows.append([mode, f"{ours:.2f} ms", f"{plain:.2f} ms", f"{ours / plain:.2f}"])
        assert proxy.spent() == spent, "the counts were not all held"
    print_table(["Protocol", "DProvDB", "PostgreSQL", "Ratio"], rows)


if __name__ == "__main__":
    main()
