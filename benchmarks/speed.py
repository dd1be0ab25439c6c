"""The proxy's rate through the wire, beside plain PostgreSQL and SmartNoise SQL, in turns."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks import peer
from benchmarks.setting import adult_source, arguments, enlarge, pgbench, print_table, serving
from dprovdb import config
from dprovdb.curator.actions import refresh
from dprovdb.mirror.embedded import EmbeddedPostgres
from tests.support.proxy import Proxy

# The literals are drawn anew for every query.
RANGE = "\\set low random(17, 80)\n\\set high :low + random(0, 10)\n"
COUNT = "SELECT count(*) FROM adult WHERE age BETWEEN :low AND :high;"
GROUPS = """SELECT education, count(*), avg(hours_per_week) FROM adult
WHERE age BETWEEN :low AND :high GROUP BY education ORDER BY 3 DESC;"""
# Each asks for 0.5% less variance than the last, and so has to pay.
REFINING = f"""\\set low random(17, 80)\n\\set high :low + 10\n\\set v :v * 0.995
/*+ variance(:v) */ {COUNT}"""
REFINEMENTS = 250  # in a turn
FIRST_USES = {
    "a number": "SELECT age, count(*) FROM adult GROUP BY age;",
    "two texts": "SELECT education, sex, count(*) FROM adult GROUP BY education, sex;",
    "an average": "SELECT education, avg(hours_per_week) FROM adult GROUP BY education;",
}
GENEROUS = {"epsilon": 1e9}

Row = list[str]


def in_turns(rounds: int, *sides: Callable[[], float]) -> list[float]:
    """The median rate of each side."""
    turns = [[side() for side in sides] for _ in range(rounds)]
    return [statistics.median(rates) for rates in zip(*turns, strict=True)]


def row(work: str, other: str, ours: float, theirs: float) -> Row:
    rates = (f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}" for rate in (ours, theirs))
    ratio = ours / theirs
    return [work, other, *rates, f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2f}"]


def rate(url: str, script: str, *options: object) -> float:
    each_second, failed = pgbench(url, script, *options)
    assert not failed
    return each_second


def run(*arguments: object) -> Callable[[], float]:
    return partial(rate, *arguments)


def held(source: str, rounds: int, seconds: int, smartnoise: Path | None) -> Iterator[Row]:
    with serving(source, privacy=GENEROUS) as proxy:
        stock(proxy, "alice")
        spent = proxy.spent()
        for mode in ("simple", "prepared"):
            flags = ("-M", mode, "-T", seconds)
            sides = {
                "`SELECT 1`": run(source, f"{RANGE}SELECT 1;", *flags),
                "PostgreSQL": run(source, RANGE + COUNT, *flags),
            }
            if smartnoise and mode == "simple":
                sides["SmartNoise SQL"] = partial(peer.rate, smartnoise, source, seconds)
            ours, *others = in_turns(
                rounds, run(proxy.url(), RANGE + COUNT, *flags), *sides.values()
            )
            for name, theirs in zip(sides, others, strict=True):
                yield row(f"Held range count, {mode}", name, ours, theirs)
            both = (run(url, RANGE + GROUPS, *flags) for url in (proxy.url(), source))
            yield row(f"Held GROUP BY, {mode}", "PostgreSQL", *in_turns(rounds, *both))
        assert proxy.spent() == spent, "the answers were not all held"


def refinements(source: str, rounds: int) -> Row:
    with serving(source, privacy=GENEROUS) as proxy:
        rates = in_turns(rounds, *(partial(_refine, url, count()) for url in (proxy.url(), source)))
        assert _charges(proxy) == rounds * REFINEMENTS, "some of the queries were free"
    return row("Paid refinement", "PostgreSQL", *rates)


def first_uses(source: str, rounds: int) -> Iterator[Row]:
    def afresh(script: str) -> float:
        refresh(config.load(proxy.config_path), None)
        return rate(proxy.url(), script, "-t", 1)

    enlarge(source, 32)
    with serving(source, privacy=GENEROUS, views={}) as proxy:
        for name, script in FIRST_USES.items():
            rates = in_turns(
                rounds, partial(afresh, script), partial(rate, source, script, "-t", 1)
            )
            yield row(f"First use, {name}", "PostgreSQL", *rates)
        assert _charges(proxy) == rounds * len(FIRST_USES)


def on_a_shared_ledger(source: str, rounds: int, seconds: int) -> Iterator[Row]:
    """Beside the same proxy on SQLite. The ledger has a server of its own, which syncs."""
    with ExitStack() as stack:
        ledger = stack.enter_context(EmbeddedPostgres({"fsync": "on"}))
        states = (ledger.url(), "state")
        proxies = [stack.enter_context(serving(source, privacy=GENEROUS, state=s)) for s in states]
        turns = (partial(_refine, proxy.url(), count()) for proxy in proxies)
        yield row("Paid refinement, shared ledger", "SQLite", *in_turns(rounds, *turns))
        for proxy in proxies:
            stock(proxy, "alice")
        for name, sql in (("range count", COUNT), ("GROUP BY", GROUPS)):
            turns = (partial(rate, proxy.url(), RANGE + sql, "-T", seconds) for proxy in proxies)
            yield row(f"Held {name}, shared ledger", "SQLite", *in_turns(2 * rounds, *turns))


def stock(proxy: Proxy, analyst: str) -> None:
    """Buys what the held queries read."""
    with proxy.connect(analyst, options="-c dprovdb.error=5") as connection:
        connection.execute("SELECT age, count(*) FROM adult GROUP BY age")
        connection.execute("SELECT avg(hours_per_week) FROM adult GROUP BY age, education")


def _refine(url: str, turns: Iterator[int]) -> float:
    start = 1e7 * 0.995 ** (REFINEMENTS * next(turns))
    return rate(url, REFINING, "-t", REFINEMENTS, "-D", f"v={start}")


def _charges(proxy: Proxy) -> int:
    with proxy.connect() as connection:
        query = "SELECT count(*) FROM dprovdb.history WHERE outcome = 'charged'"
        return connection.execute(query).fetchone()[0]


def main() -> None:
    options = arguments(__doc__, rounds=11, seconds=1, parts="held,peer,paid,shared,first")
    rows = []
    with adult_source(options.data) as source:
        if "held" in options.parts:
            smartnoise = peer.installed() if "peer" in options.parts else None
            rows += held(source, options.rounds, options.seconds, smartnoise)
        if "paid" in options.parts:
            rows.append(refinements(source, options.rounds))
        if "shared" in options.parts:
            rows += on_a_shared_ledger(source, options.rounds, options.seconds)
        if "first" in options.parts:
            rows += first_uses(source, 2 * options.rounds)
    print_table(["Work", "Compared with", "Ours, a second", "Theirs", "Ratio"], rows)


if __name__ == "__main__":
    main()
