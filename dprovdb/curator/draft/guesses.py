"""Foreign keys that no catalog declares, as the names of columns suggest them."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from dprovdb.curator import naming
from dprovdb.sources.drafting import ForeignKey, Relation
from dprovdb.views.schema import ColumnType, key_fault


def guessed_key(
    table: Relation,
    column: ColumnType,
    targets: Sequence[Relation],
    columns_of: Callable[[Relation], Mapping[str, ColumnType]],
) -> Iterator[ForeignKey]:
    """From `order_id` to `orders.order_id` or `orders.id`, in its own schema if it can."""
    subject = naming.subject(column.name)
    for target in ([each for each in targets if each.schema == table.schema] or targets)[:1]:
        columns = columns_of(target)
        # The names may differ in a prefix, as `l_orderkey` and `o_orderkey` do.
        ending = column.name.lower()[column.name.lower().rfind(subject) :]
        names = [name for name in columns if name.lower().endswith(ending)]
        names += [name for name in columns if name.lower() == ending[len(subject) :].strip("_")]
        for name in sorted(names, key=len)[:1]:
            if (target, name) != (table, column.name) and not key_fault([column, columns[name]]):
                yield ForeignKey((column.name,), target, (name,))
