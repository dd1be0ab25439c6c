"""What a PostgreSQL catalog says of its tables' keys and constraints. Nothing here reads a row."""

from collections import defaultdict

from dprovdb.sources.drafting import Relation, Rules
from dprovdb.sources.postgres.source import SCAN_SETTINGS, PostgresSource

_RELATIONS = """
SELECT c.oid, nspname, relname, relkind IN ('r', 'p') AND NOT relispartition AND NOT EXISTS (
           SELECT FROM pg_depend
           WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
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

_FOREIGN_KEYS = """
SELECT ours.attname, confrelid, theirs.attname FROM pg_constraint
JOIN pg_attribute ours ON (ours.attrelid, ours.attnum) = (conrelid, conkey[1])
JOIN pg_attribute theirs ON (theirs.attrelid, theirs.attnum) = (confrelid, confkey[1])
WHERE conrelid = %(oid)s AND contype = 'f' AND cardinality(conkey) = 1 ORDER BY ours.attnum, conname
"""


class Constraints(PostgresSource):
    def relations(self) -> list[Relation]:
        """Those that the source's user may read."""
        with self._connection() as connection:
            connection.execute(SCAN_SETTINGS)
            return [Relation(*row) for row in connection.execute(_RELATIONS)]

    def rules(self, relation: Relation) -> Rules:
        checks = defaultdict(list)
        with self._connection() as connection:
            connection.execute(SCAN_SETTINGS)
            for column, check in connection.execute(_CHECKS, {"oid": relation.oid}):
                checks[column].append(check)
            return Rules(dict(checks), dict(connection.execute(_KEYS, {"oid": relation.oid})))

    def foreign_keys(self, relation: Relation) -> list[tuple[str, int, str]]:
        """Those of a single column: it, and the relation and the column that it refers to."""
        with self._connection() as connection:
            return connection.execute(_FOREIGN_KEYS, {"oid": relation.oid}).fetchall()
