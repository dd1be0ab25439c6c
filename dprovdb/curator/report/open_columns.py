"""The open columns that are paid for again and again, where a declared domain would be reused."""

from collections import defaultdict
from typing import NamedTuple

from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.privacy.mechanisms import Mechanism
from dprovdb.privacy.provenance import NO_LOSS, Provenance, SnapshotId
from dprovdb.state.store import Db
from dprovdb.views.definition import SourceColumn, columns_in, learned_kind

_OFTEN = 3  # questions
_MOST = 10


class OpenColumn(NamedTuple):
    name: str
    questions: int  # each of which needed a view of its own
    analysts: int
    epsilon: float  # of all their stages, pooled


def often_asked(
    config: Config, mechanism: Mechanism, provenance: Provenance, db: Db
) -> list[OpenColumn]:
    if not (names := _open_columns(config)):
        return []
    snapshots, questions = defaultdict(list), defaultdict(set)
    for *id, definition in db.execute("SELECT view, generation, definition FROM snapshots"):
        snapshot, kind = SnapshotId(*id), learned_kind(definition)
        for column in columns_in(definition) & names.keys() if kind else ():
            snapshots[column].append(provenance.column(snapshot))
            if kind in ("clipped", "distinct"):
                questions[column].add(snapshot.view)
    found = [
        OpenColumn(
            names[column],
            len(views),
            len({analyst for each in snapshots[column] for analyst in each.latest}),
            mechanism.epsilon(sum((each.pooled for each in snapshots[column]), NO_LOSS)),
        )
        for column, views in questions.items()
        if len(views) >= _OFTEN
    ]
    return sorted(found, key=lambda each: (-each.questions, -each.epsilon, each.name))[:_MOST]


def _open_columns(config: Config) -> dict[SourceColumn, str]:
    """Keys are left out, since a domain is of no use to them."""
    return {
        (*split_name(key), name): f"{key}.{name}"
        for key, table in config.tables.items()
        for name, column in (table.columns or {}).items()
        if not (table.public or column.model_fields_set or name in config.key_columns(key))
    }
