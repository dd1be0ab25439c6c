"""What `dprovdb init` asks of Spark: its tables, and with --from-data their typical values."""

from dprovdb.sources.drafting import ForeignKey, Relation, Rules
from dprovdb.sources.spark.columns import as_text
from dprovdb.sources.spark.scan_sql import DEFAULT_DATABASE
from dprovdb.sources.spark.source import SparkSource
from dprovdb.views.values import FLOATS, TEXTS, TIMES


class SparkConstraints(SparkSource):
    def relations(self) -> list[Relation]:
        """The default database's are listed under both of its names, but as tables only once."""
        found: list[Relation] = []
        with self._client.connect(self._url) as session:
            [(default,)] = session.rows("SELECT current_database()")
            databases = sorted(name.strip("`") for (name,) in session.rows("SHOW DATABASES"))
            for schema in dict.fromkeys([DEFAULT_DATABASE, *databases]):
                views = self._tables_in(session, schema, "VIEWS")
                is_alias = schema == default != DEFAULT_DATABASE
                for name in sorted({*self._tables_in(session, schema), *views}):
                    is_table = name not in views and not is_alias
                    found.append(Relation(len(found), schema, name, is_table))
        return found

    def rules(self, relation: Relation) -> Rules:
        """Spark's catalog shows no constraints."""
        return Rules({}, {})

    def foreign_keys(self, relation: Relation) -> list[ForeignKey]:
        return []

    def tables_read(self, relation: Relation) -> list[Relation] | None:
        """None for a view, since the catalog does not say."""
        with self._client.connect(self._url) as session:
            views = self._tables_in(session, relation.schema, "VIEWS")
        return None if relation.name in views else []


class SparkValues:
    """Spark's SQL for `sources.typical`."""

    def text(self, stored: str, type: str) -> str:
        if type not in TEXTS:
            return f"CAST({stored} AS STRING)"
        text = as_text(stored, type)
        return f"IF(is_valid_utf8({text}) AND NOT contains({text}, chr(0)), {text}, NULL)"

    def number(self, stored: str, type: str) -> str:
        if type in TIMES:
            known = f"{stored} >= DATE '0001-01-01' AND {stored} < DATE '9999-12-31'"
            return f"IF({known}, year({stored}), NULL)"
        finite = f"abs({stored}) < CAST('Infinity' AS DOUBLE)"
        return f"IF({finite}, {stored}, NULL)" if type in FLOATS else stored

    def is_among(self, text: str, ignored: str, literals: str) -> str:
        return f"regexp_replace({text}, '{ignored}', '') IN ({literals})"
