"""PostgreSQL's SQL for `sources.typical`. No setting of the session changes its results."""

from dprovdb.views.values import INTEGERS, TIMES


class PostgresValues:
    def text(self, stored: str, type: str) -> str:
        return f'{stored}::text COLLATE "C"'

    def number(self, stored: str, type: str) -> str:
        if type in TIMES:
            moment = f"timezone('UTC', {stored})" if type == "timestamptz" else stored
            known = f"{moment} >= '0001-01-01' AND {moment} < '9999-12-31'"
            return f"CASE WHEN {known} THEN extract(year FROM {moment}) END"
        finite = f"{stored} > '-Infinity' AND {stored} < 'Infinity'"
        return stored if type in INTEGERS else f"CASE WHEN {finite} THEN {stored} END"

    def is_among(self, text: str, ignored: str, literals: str) -> str:
        return f"regexp_replace({text}, '{ignored}', '', 'g') = ANY (ARRAY[{literals}])"
