"""What a proxy's configuration puts in the ledger, and whether the other proxies agree with it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from dprovdb.config import Config
from dprovdb.config.names import qualified
from dprovdb.config.people import chains
from dprovdb.errors import Error
from dprovdb.privacy.provenance import Provenance
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import Change

_SETTINGS = (
    "privacy settings"  # a fact: a hash of those of the proxy that last wrote its registration
)
_MOST_NAMED = 5


@dataclass(frozen=True)
class Registration:
    groups: Mapping[str, str] = field(default_factory=dict)  # by analyst
    fixed: Mapping[str, str] = field(default_factory=dict)  # facts that spending fixes for good
    facts: Mapping[str, str] = field(default_factory=dict)  # the others
    settings: Mapping[str, str] = field(default_factory=dict)  # see `privacy_settings`
    format: int = 1  # the oldest state format that it can use

    def is_written(self, ledger: Ledger, provenance: Provenance) -> bool:
        if ledger.format() < self.format:
            return False
        facts = self._facts.items()
        return not self._moves(provenance) and all(ledger.fact(k) == value for k, value in facts)

    def is_in_force(self, ledger: Ledger) -> bool:
        """Whether no proxy with other settings has written its own since."""
        if not ledger.store.is_shared or not self.settings:
            return True
        return ledger.fact(_SETTINGS) == self._facts[_SETTINGS]

    def write(self, ledger: Ledger, provenance: Provenance) -> None:
        ledger.upgrade(self.format)
        for name, value in self._facts.items():
            ledger.set_fact(name, value)
        for move in self._moves(provenance):
            ledger.change(move)

    def refusal(self, ledger: Ledger) -> Error | None:
        """If a running proxy disagrees. The analyst is told where, and the log how."""
        if not ledger.store.is_shared:
            return None
        with ledger.exclusive, ledger.faults.reporting():
            if not (peers := ledger.store.dissenters()):
                return None
        ours, (name, theirs) = self.settings, peers[0]
        keys = sorted(key for key in {*ours, *theirs} if ours.get(key) != theirs.get(key))
        details = [
            f"{key} is {ours.get(key, 'absent')} here and {theirs.get(key, 'absent')} there"
            for key in keys[:_MOST_NAMED]
        ]
        ledger.faults.log(
            f"not spending, since the privacy settings of {name} disagree: {'; '.join(details)}."
            " Stop that proxy, or reload both with one file"
        )
        sections = dict.fromkeys(k if k.startswith("privacy.") else k.split(".")[0] for k in keys)
        return Error(
            f"the proxies on this ledger disagree on their privacy settings: {', '.join(sections)}",
            sqlstate="55000",
            detail="Nothing was charged, and what you hold still answers.",
            hint="Try again later, or ask the curator to look at the server's log.",
        )

    @cached_property
    def _facts(self) -> dict[str, str]:
        return {**self.fixed, **self.facts, _SETTINGS: _digest(self.settings)}

    def _moves(self, provenance: Provenance) -> list[Change]:
        moved = (each for each in self.groups.items() if each[1] != provenance.group_of(each[0]))
        return [Change("group", analyst, group) for analyst, group in moved]


def privacy_settings(config: Config) -> dict[str, str]:
    """By key, all that bears on the guarantee. A column's domain goes by its hash."""
    privacy = config.privacy.model_dump(exclude={"default_error"}) | {"unit": config.unit}
    settings = {f"privacy.{key}": str(value) for key, value in privacy.items()}
    for name, analyst in config.analysts.items():
        limit = analyst.model_dump(exclude={"password", "settings"}, exclude_none=True)
        settings[f"analysts.{name}"] = json.dumps(limit)
    for name, view in config.views.items():
        parts = [qualified(view.table), sorted(view.columns), view.epsilon]
        settings[f"views.{name}"] = json.dumps(parts)
    chain_of = chains(config)
    for name, table in config.tables.items():
        key, references = f"tables.{qualified(name)}", config.references(name).values()
        written = sorted([*each.columns, qualified(each.table), *each.keys] for each in references)
        # Between several chains, the order in the file may decide.
        several = name in chain_of and sum(each.table in chain_of for each in references) > 1
        deciding = [each.columns for each in chain_of[name][:1]] if several else []
        settings[key] = json.dumps([table.public, table.max_rows, written, *deciding])
        for column, domain in (table.columns or {}).items():
            settings[f"{key}.columns.{column}"] = _digest(domain.model_dump(mode="json"))[:8]
    return settings


def _digest(settings: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
