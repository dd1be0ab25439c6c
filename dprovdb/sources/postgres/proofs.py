"""What the source's catalog proves of a table, so that no row need be read to know it."""

from typing import Any

import psycopg

from dprovdb.views.domain import Reference

_TABLE = "SELECT c.* FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace"

# An index does not bind a table's children, unless they are partitions. A deferrable one is not
# enforced on replicated rows. One with its own collation or operators has another equality.
_UNIQUE = f"""
SELECT FROM ({_TABLE} WHERE nspname = %s AND relname = %s) c
JOIN pg_index ON indrelid = c.oid
WHERE indisunique AND indisvalid AND indimmediate AND indpred IS NULL
  AND indnkeyatts = (
    SELECT count(*) FROM generate_series(0, indnkeyatts - 1) i
    JOIN pg_attribute ON attrelid = c.oid AND attnum = indkey[i] AND attname = ANY (%s::name[])
    JOIN pg_opclass o ON o.oid = indclass[i]
    WHERE opcdefault AND indcollation[i] = attcollation)
  AND (relkind = 'p' OR NOT EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid))
"""

# Permissive policies are joined by OR, and restrictive ones by AND.
_SHOWN_WHOLE = f"""
SELECT bool_or(polpermissive AND shows_all) AND bool_and(polpermissive OR shows_all)
FROM ({_TABLE} WHERE nspname = %s AND relname = %s) c
JOIN pg_policy ON polrelid = c.oid,
LATERAL (SELECT pg_get_expr(polqual, polrelid) = 'true') t(shows_all)
WHERE row_security_active(c.oid) AND polcmd IN ('r', '*') AND polqual IS NOT NULL
  AND EXISTS (SELECT FROM unnest(polroles) r
              WHERE CASE WHEN r = 0 THEN true ELSE pg_has_role(r, 'USAGE') END)
"""


def is_unique(catalog: psycopg.Connection[Any], step: Reference) -> bool:
    return bool(catalog.execute(_UNIQUE, [step.schema, step.table, list(step.keys)]).fetchall())


def is_shown_whole(catalog: psycopg.Connection[Any], table: tuple[str, str]) -> bool:
    """Whether it has policies for this role, and they come to `USING (true)`."""
    [(shown,)] = catalog.execute(_SHOWN_WHOLE, table)
    return bool(shown)
