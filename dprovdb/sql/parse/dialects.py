"""The dialects that a query may be written in."""

import re

from sqlglot.dialects import DIALECT_MODULE_NAMES

from dprovdb.errors import BadSetting
from dprovdb.sql.parse.statements import DIALECT

NAMES = sorted(DIALECT_MODULE_NAMES)
MYSQL = {"mysql", "doris", "singlestore", "starrocks"}
# Clients and drivers write their own queries for PostgreSQL, whatever dialect the analyst has set.
FOR_POSTGRES = re.compile(
    r"\b(pg_|information_schema|current_s(etting|chema)|set_config|to_reg)", re.IGNORECASE
)


def dialect_named(text: str) -> str:
    if text.lower() not in NAMES:
        raise BadSetting(
            f'invalid value for parameter "{DIALECT}": "{text[:100]}"',
            hint=f"Available values: {', '.join(NAMES)}.",
        )
    return text.lower()
