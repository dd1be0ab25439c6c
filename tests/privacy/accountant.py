"""The trusted core on its own: a mechanism and a provenance table, with no data and no disk."""

from dprovdb.privacy.provenance import Provenance, SnapshotId


class Accountant:
    def __init__(self, mechanism, limits=None):
        self.mechanism, self.limits = mechanism, limits
        self.provenance = Provenance(mechanism.nested)
        self.releases = []

    def ask(self, analyst, **demands):
        """Buys from these views in one statement. Returns the breach, if a limit refuses."""
        columns = {view: self.provenance.column(SnapshotId(view, 0)) for view in demands}
        releases = [
            self.mechanism.release(columns[view], analyst, demand)
            for view, demand in demands.items()
            if not demand.is_met_by(columns[view].latest.get(analyst))
        ]
        if self.limits and (breach := self.provenance.breach(releases, self.limits)):
            return breach
        for release in releases:
            self.provenance.record(release)
        self.releases += releases
        return None

    def spend(self, analyst, **epsilons):
        return self.ask(analyst, **{v: self.mechanism.share(e, 1) for v, e in epsilons.items()})

    def epsilon(self, analyst=None):
        """An analyst's, or the table's."""
        loss = self.provenance.spent(analyst) if analyst else self.provenance.total
        return self.mechanism.epsilon(loss)

    def recipe(self, release):
        return self.mechanism.recipe(self.provenance.columns[release.snapshot], release)
