"""The ledger as it stands, in memory. It shows a release only once that release is on disk."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dprovdb.cache import Cache
from dprovdb.errors import Error, Unavailable
from dprovdb.interrupt import check_statement, waiting_at_most
from dprovdb.privacy import selection
from dprovdb.privacy.mechanisms import Mechanism
from dprovdb.privacy.noise import SMALL, Floats, Secret
from dprovdb.privacy.provenance import Provenance, Release, SnapshotId
from dprovdb.state.holds import Hold, Holds
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import News, Snapshot
from dprovdb.state.registration import Registration
from dprovdb.state.rows import reading_rows
from dprovdb.views.planner import Holdings

_CACHED_CELLS = 6_000_000
_CELLS_OF_SECRETS = 50_000
_BYTES_OF_KEYS, _BYTES_FOR_A_KEY = 30_000_000, 150
_CELLS_FOR_AN_ENTRY = 64  # what a cached synopsis takes besides its cells


class Accountant:
    def __init__(self, ledger: Ledger, mechanism: Mechanism) -> None:
        self.ledger = ledger
        self.is_shared = ledger.store.is_shared
        self.mechanism = mechanism
        self.lock = threading.RLock()  # hold it to read `provenance` or `snapshots`
        self.provenance = Provenance(mechanism.nested)
        self.snapshots: dict[SnapshotId, Snapshot] = {}
        self.holdings: dict[str, Holdings] = defaultdict(Holdings)
        self.refreshes = 0
        self.entries = 0  # of the log, that have been taken in
        self._live: dict[str, SnapshotId] = {}  # by view
        self._generations: dict[str, int] = {}  # of the views that have been retired
        self._synopses = Cache[Floats](_CACHED_CELLS)
        self._secrets = Cache[Secret](_CELLS_OF_SECRETS)  # of small views, for the next refinement
        self._keys = Cache[dict[str, float]](_BYTES_OF_KEYS)
        self._registration = Registration()
        self._holds = Holds(ledger)
        self._catch_up()
        ledger.follower = self._tend

    def current(self, view: str) -> SnapshotId:
        """The snapshot that answers for a view, whether or not it has been taken."""
        return SnapshotId(view, self._generations.get(view, 0))

    def notice_changes(self) -> None:
        """Takes in a refresh that the curator has made from another process."""
        if self.is_behind():
            self._catch_up()

    def is_behind(self) -> bool:
        """Whether there may be a change to take in. It never waits."""
        return self.ledger.bell() != self._heard

    def catch_up_with_peers(self) -> None:
        """Asks a shared ledger what the other proxies have done, rather than wait to be told."""
        if self.is_shared:
            self._catch_up()

    def try_to_catch_up(self) -> None:
        """The same for a mere look at the spending, which need not wait for a ledger that fails."""
        if self.is_shared:
            with waiting_at_most(1), suppress(Unavailable):
                self._catch_up()

    def follow(self, mechanism: Mechanism, registration: Registration) -> None:
        """Takes up a configuration. It writes only what differs, all of it or none."""
        before = self.mechanism, self._registration
        try:
            self._register(mechanism, registration)
            self._catch_up()
            if not registration.is_written(self.ledger, self.provenance):
                with self._writing():
                    # While another proxy has other groups, no move is made: none can be undone.
                    if not self.ledger.store.dissenters():
                        registration.write(self.ledger, self.provenance)
            registration.refusal(self.ledger)  # for the log
        except BaseException:
            with suppress(Error):
                self._register(*before)
            raise

    @contextmanager
    def charging(self) -> Iterator[None]:
        """Nothing else is charged meanwhile. What is appended inside is durable at the end."""
        with self.ledger.exclusive:
            while True:
                with self._writing():
                    if refusal := self._registration.refusal(self.ledger):
                        raise refusal
                    if self._registration.is_in_force(self.ledger):
                        check_statement()  # one that was interrupted as it waited pays nothing
                        yield
                        return
                    self._registration.write(self.ledger, self.provenance)  # the others have gone

    def hold(self, hold: Hold) -> None:
        """Inside `charging`. Its present amounts are registered if the charge is committed."""
        self._holds.hold(hold)

    def release(self, hold: Hold) -> None:
        """When its statement ends. It never raises, and never waits long."""
        self._holds.release(hold)

    def held_by_others(self, hold: Hold) -> list[Hold]:
        """Inside `charging`. Those of every other statement, on any proxy."""
        return self._holds.others(hold)

    def cached(self, release: Release) -> Floats | None:
        return self._synopses.get((release.snapshot, release.number))

    def definition(self, snapshot: SnapshotId) -> str:
        return self.ledger.definition(snapshot)

    def synopsis(self, release: Release) -> Floats:
        """The noisy cells of a release, still times its scale, and so exact in any sum.

        They are derived, so the cache may forget any.
        """
        if (cells := self.cached(release)) is not None:
            return cells
        snapshot = self.snapshots[release.snapshot]
        recipe = self.mechanism.recipe(self.provenance.columns[release.snapshot], release)
        secret = self._secrets.get(release.snapshot) or self.ledger.secret(release.snapshot)
        if len(secret.cells) <= SMALL:
            self._secrets.put(release.snapshot, secret, len(secret.cells) + _CELLS_FOR_AN_ENTRY)
        cells = secret.synopsis(recipe, snapshot.sensitivity, release.precision)
        self._synopses.put((snapshot.id, release.number), cells, len(cells) + _CELLS_FOR_AN_ENTRY)
        return cells

    def shown_keys(self, release: Release, neighbors: str, most: int) -> dict[str, float]:
        """The keys that a look at open groups shows, with their noisy weights, heaviest first."""
        if (shown := self._keys.get(look := (release.snapshot, release.precision, most))) is None:
            recipe = self.mechanism.recipe(self.provenance.columns[release.snapshot], release)
            secret, rate = self.ledger.secret(release.snapshot), float(release.delta_rate)
            shown = selection.shown(secret, recipe, release.precision, rate, neighbors, most)
            self._keys.put(look, shown, sum(len(key) + _BYTES_FOR_A_KEY for key in (*shown, "")))
        return shown

    def _register(self, mechanism: Mechanism, registration: Registration) -> None:
        self.mechanism, self.provenance.nested = mechanism, mechanism.nested
        self._registration, self.ledger.fixed = registration, registration.fixed
        with self.ledger.exclusive, self.ledger.faults.reporting():
            self.ledger.store.announce(registration.settings)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self.ledger.exclusive:
            is_committed = False
            try:
                with self.ledger.transaction():
                    self._catch_up()  # with other proxies, and with a commit that seemed to fail
                    yield
                is_committed = True
            finally:
                self._holds.end_transaction(is_committed)
            if (news := self.ledger.own_news()) is None:
                self._catch_up()
            else:
                self._take_in(news)

    def _tend(self) -> None:
        self._catch_up()
        self._holds.tell_peers()

    def _catch_up(self) -> None:
        with self.ledger.exclusive, reading_rows():
            heard = self.ledger.bell()
            self._take_in(self.ledger.news())
            self._heard = heard

    def _take_in(self, news: News) -> None:
        with self.lock:
            self.snapshots.update((snapshot.id, snapshot) for snapshot in news.snapshots)
            releases: list[Release] = []
            for entry in news.entries:
                if isinstance(entry, Release):
                    releases.append(entry)
                    continue
                self._record(releases)
                releases.clear()
                if entry.kind == "group":
                    self.provenance.move(entry.subject, entry.value)
                else:
                    self._retire(entry.subject, set(entry.value.split()))
            self._record(releases)
            self.entries += len(news.entries)

    def _record(self, releases: list[Release]) -> None:
        if releases:
            self.provenance.record(*releases)
        for release in releases:
            self._add(self.holdings[release.analyst], release)
            self._live[release.snapshot.view] = release.snapshot

    def _add(self, holdings: Holdings, release: Release) -> None:
        snapshot = self.snapshots[release.snapshot]
        before = holdings.releases.get(snapshot.id.view)
        holdings.releases[snapshot.id.view] = release
        columns = (snapshot.relation, snapshot.columns)
        if before is None:
            holdings.footprint += snapshot.footprint
        else:
            self._synopses.forget((before.snapshot, before.number))
        if not snapshot.is_grid:
            if before is None:
                holdings.fitted.setdefault(columns, []).append(snapshot.id)
            reused = before.precision if before and self.mechanism.refines else 0
            holdings.rent[columns] = holdings.rent.get(columns, 0) + release.precision - reused
        elif columns not in holdings.grids:
            holdings.grids += (columns,)
        holdings.version += 1

    def _retire(self, relation: str, views: set[str]) -> None:
        """Holdings are replaced, so a statement under way still sees the ones it planned on."""
        self.refreshes += 1
        self._secrets = Cache[Secret](_CELLS_OF_SECRETS)
        holdings: dict[str, Holdings] = defaultdict(Holdings)
        for view, id in list(self._live.items()):
            if relation in ("", self.snapshots[id].relation) or view in views:
                del self._live[view]
                self._generations[view] = id.generation + 1
            else:
                for release in self.provenance.columns[id].releases:
                    self._add(holdings[release.analyst], release)
        retired, self.holdings = self.holdings, holdings
        for each in list(retired.values()):
            each.version += 1
