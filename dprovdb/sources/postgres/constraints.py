"""What a PostgreSQL catalog says of its tables' keys and constraints. Nothing here reads a row."""

from collections import defaultdict
from typing import Any

from dprovdb.sources.drafting import ForeignKey, Relation, Rules
from dprovdb.sources.postgres.source import PostgresSource

_RELATION = """c.oid, nspname, relname,
       relkind IN ('r', 'p') AND NOT relispartition AND NOT EXISTS (
           SELECT FROM pg_depend
           WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')"""

_RELATIONS = f"""
SELECT {_RELATION}
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p', 'v', 'm', 'f')
  AND nspname !~ '^pg_|^(information_schema|dprovdb_ledger)$'
  AND has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT')
ORDER BY nspname <> 'public', nspname, relname
"""

# A column's own constraints, and those of each domain down to its base type.
_CHECKS = """
WITH RECURSIVE types AS (
    SELECT attname, atttypid AS type FROM pg_attribute WHERE attrelid = %(oid)s AND attnum > 0
    UNION ALL
    SELECT attname, typbasetype FROM types JOIN pg_type t ON t.oid = type WHERE typtype = 'd'
)
SELECT attname, pg_get_expr(conbin, 0) FROM types JOIN pg_constraint ON contypid = type
WHERE contype = 'c'
UNION ALL
SELECT attname, pg_get_expr(conbin, conrelid)
FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
WHERE conrelid = %(oid)s AND contype = 'c'
"""

# The kind that says most comes last.
_KEYS = """
SELECT attname, kind FROM pg_attribute a, LATERAL (
    SELECT 1, 'part of a key' FROM pg_index
    WHERE indrelid = attrelid AND indisunique AND attnum = ANY (indkey[0:indnkeyatts - 1])
    UNION ALL
    SELECT 2, 'a serial number' WHERE attidentity <> '' OR EXISTS (
        SELECT FROM pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum)
          AND starts_with(pg_get_expr(adbin, adrelid), 'nextval('))
    UNION ALL
    SELECT 3, 'a foreign key' FROM pg_constraint
    WHERE conrelid = attrelid AND contype = 'f' AND attnum = ANY (conkey)
    UNION ALL
    SELECT 4 + indisprimary::int, CASE WHEN indisprimary THEN 'the primary key' ELSE 'unique' END
    FROM pg_index
    WHERE indrelid = attrelid AND indisunique AND indnkeyatts = 1 AND indkey[0] = attnum
      AND indpred IS NULL
) kinds(rank, kind)
WHERE attrelid = %(oid)s AND attnum > 0 ORDER BY rank
"""

# With those of its partitions and children, but not the copy for each partition of a target.
_FOREIGN_KEYS = f"""
WITH RECURSIVE family(member) AS (
    SELECT %(oid)s::oid UNION SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = member
)
SELECT ours, theirs, conrelid = %(oid)s, {_RELATION}
FROM family JOIN pg_constraint k ON conrelid = member AND contype = 'f'
JOIN pg_class c ON c.oid = confrelid JOIN pg_namespace n ON n.oid = relnamespace, LATERAL (
    SELECT array_agg(a.attname::text ORDER BY i), array_agg(b.attname::text ORDER BY i)
    FROM generate_subscripts(conkey, 1) i
    JOIN pg_attribute a ON (a.attrelid, a.attnum) = (conrelid, conkey[i])
    JOIN pg_attribute b ON (b.attrelid, b.attnum) = (confrelid, confkey[i])
) names(ours, theirs)
WHERE NOT EXISTS (
    SELECT FROM pg_constraint p
    WHERE p.oid = k.conparentid AND p.conrelid IN (SELECT member FROM family))
ORDER BY conrelid <> %(oid)s, conkey[1], conname
"""

_TABLES_READ = f"""
WITH RECURSIVE used(member) AS (
    SELECT %(oid)s::oid
    UNION
    SELECT refobjid FROM used JOIN pg_rewrite r ON ev_class = member AND ev_type = '1'
    JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid
    WHERE refclassid = 'pg_class'::regclass
)
SELECT {_RELATION}
FROM used JOIN pg_class c ON c.oid = member JOIN pg_namespace n ON n.oid = relnamespace
WHERE member <> %(oid)s AND relkind IN ('r', 'p', 'f')
"""


class Constraints(PostgresSource):
    def relations(self) -> list[Relation]:
        """Those that the source's user may read."""
        return [Relation(*row) for row in self._ask(_RELATIONS)]

    def rules(self, relation: Relation) -> Rules:
        checks = defaultdict(list)
        for column, check in self._ask(_CHECKS, relation):
            checks[column].append(check)
        return Rules(dict(checks), dict(self._ask(_KEYS, relation)))

    def foreign_keys(self, relation: Relation) -> list[ForeignKey]:
        found = (
            ForeignKey(tuple(ours), Relation(*target), tuple(theirs), is_own)
            for ours, theirs, is_own, *target in self._ask(_FOREIGN_KEYS, relation)
        )
        return list(dict.fromkeys(found))

    def tables_read(self, relation: Relation) -> list[Relation] | None:
        """By a view, and by the views beneath it."""
        return [Relation(*row) for row in self._ask(_TABLES_READ, relation)]

    def _ask(self, query: str, about: Relation | None = None) -> list[Any]:
        with self._connection() as connection:
            return connection.execute(query, {"oid": about.oid} if about else None).fetchall()
