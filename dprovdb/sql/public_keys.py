"""The source's primary, unique and foreign keys, as statements for the mirror."""

from collections.abc import Iterator, Sequence

from dprovdb.sql.render import name_sql
from dprovdb.views.relation import Table
from dprovdb.views.schema import Schema, SourceKey, SourceTypes


def key_definitions(schema: Schema, source: SourceTypes) -> Iterator[str]:
    """The mirror may refuse any of these, as it does a foreign key whose target is no key there."""
    keys = [
        (table, name_sql(table.schema, table.name), each)
        for key, table in schema.tables.items()
        for each in source.keys.get(key, ())
        if set(each["columns"]) <= table.fields.keys()
    ]
    indexed = set()
    for table, name, key in keys:
        if key["kind"] != "FOREIGN KEY" and _stays_unique(table, key["columns"]):
            indexed.add((table, key["columns"][0]))
            if key["kind"] == "INDEX":
                index = name_sql(key["name"])
                yield f"CREATE UNIQUE INDEX {index} ON {name} {_list(key['columns'])}"
            else:
                yield f"ALTER TABLE {name} ADD {_constraint(key)} {key['options']}"
    for _, name, key in keys:
        if key["kind"] == "FOREIGN KEY":
            # Public rows may break it: the source never validated it, or they refer to protected
            # rows, or the tables were copied at different moments. It then stays NOT VALID.
            target = f"{name_sql(*key['target'])} {_list(key['target_columns'])} {key['options']}"
            yield f"ALTER TABLE {name} ADD {_constraint(key)} REFERENCES {target} NOT VALID"
            if key["valid"]:
                yield f"ALTER TABLE {name} VALIDATE CONSTRAINT {name_sql(key['name'])}"
    for table in schema.tables.values():
        for column in table.families if table.public else ():  # those that analysts join on
            if (table, column) not in indexed:
                yield f"CREATE INDEX ON {name_sql(table.schema, table.name)} {_list([column])}"


def _stays_unique(table: Table, columns: Sequence[str]) -> bool:
    """Clipping can make two values one, or NULL. The mirror's public tables are not clipped."""
    return table.public or table.clipped.isdisjoint(columns)


def _constraint(key: SourceKey) -> str:
    return f"CONSTRAINT {name_sql(key['name'])} {key['kind']} {_list(key['columns'])}"


def _list(columns: Sequence[str]) -> str:
    return f"({', '.join(map(name_sql, columns))})"
