"""Start-up, `status` and queries with a long log of releases, beside an empty one."""

import random
import statistics
import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.setting import adult_source, arguments, configuration, print_table
from dprovdb import config
from dprovdb.engine.policy import accounting, terms_of
from dprovdb.privacy.mechanisms import Demand
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.privacy.provenance import Provenance, SnapshotId
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import Event, new_snapshot
from dprovdb.views.expr import const
from dprovdb.views.relation import Table
from dprovdb.views.view import View
from tests.support.proxy import Proxy, command

RELEASES_FOR_EACH_VIEW = 5


def fill(path: Path, releases: int) -> None:
    """Fitted views that two analysts refine, written by the real mechanism and ledger."""
    settings, chance, provenance = config.load(path), random.Random(0), Provenance(nested=True)
    mechanism, table = terms_of(settings, {}).mechanism, Table("public", "adult", {})
    with closing(Ledger(settings.state)) as ledger, ledger.transaction():
        for name, value in accounting(settings).items():
            ledger.set_fact(name, value)
        for i in range(releases):
            number, step = divmod(i, RELEASES_FOR_EACH_VIEW)
            view = View(table, (), (), (const(str(number), "int4"),), columns=("fnlwgt",))
            id, analyst = SnapshotId(view.id, 0), chance.choice(["alice", "bob"])
            demand = Demand(1e-5 * (step + 1 + chance.random() / 2))
            provenance.record(release := mechanism.release(provenance.column(id), analyst, demand))
            new = [] if step else [new_snapshot(view, id, "add_remove", Secret([0], new_key()))]
            event = Event(time.time(), analyst, "SELECT count(*) FROM adult", "charged", 0)
            ledger.append(new, [release], event, mechanism.release_delta)


def seconds(work, *arguments, **options) -> float:
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def main() -> None:
    options = arguments(__doc__, releases=100_000)
    times: dict[str, list[list[float]]] = {}

    def note(what: str, side: int, taken: float) -> None:
        times.setdefault(what, [[], []])[side].append(taken)

    with adult_source(options.data) as source, ExitStack() as stack:
        connections = []
        for side, releases in enumerate((0, options.releases)):
            path = stack.enter_context(configuration(source, privacy={"epsilon": 1000}))
            fill(path, releases)
            proxy = Proxy(path)
            stack.callback(proxy.stop)
            for _ in range(3):
                proxy.stop()
                note("Start-up", side, seconds(proxy.start))
                note(
                    "`status`",
                    side,
                    seconds(
                        subprocess.run, command("status", path), capture_output=True, check=True
                    ),
                )
            connections.append(stack.enter_context(proxy.connect(prepare_threshold=None)))
        for i in range(500):
            query = f"/*+ error({1000 * 0.99**i}) */ SELECT count(*) FROM adult WHERE age = {20 + i % 50}"
            for side, connection in enumerate(connections):
                note("A paid query", side, seconds(connection.execute, query))
                note("A held query", side, seconds(connection.execute, query))

    medians = {what: [statistics.median(side) for side in sides] for what, sides in times.items()}
    rows = [
        [
            what,
            *(f"{t:.1f} s" if t > 0.1 else f"{t * 1000:.2f} ms" for t in (empty, long)),
            f"{long / empty:.2f}",
        ]
        for what, (empty, long) in medians.items()
    ]
    print_table(["", "Empty", f"{options.releases:,} releases", "Ratio"], rows)


if __name__ == "__main__":
    main()
