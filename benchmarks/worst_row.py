"""How much longer a statement takes when the one person whom it is aimed at is there."""

import statistics
import time

import dprovdb
from benchmarks.setting import configuration, numbers, print_table
from dprovdb import config
from dprovdb.curator.actions import refresh
from dprovdb.errors import TooLarge
from dprovdb.mirror.embedded import EmbeddedPostgres

TABLES = {
    "people": {"columns": ["name", "joined"]},
    "notes": {"references": {"person_id": "people.id"}, "columns": ["body", "x"]},
}
SCHEMA = """
CREATE TABLE people (id int PRIMARY KEY, name text, joined timestamp);
CREATE TABLE notes (person_id int, body text, x numeric);
INSERT INTO people SELECT i, 'p' || i, '2020-01-01'::timestamp + i * interval '77 min'
    FROM generate_series(1, {people}) AS i;
INSERT INTO notes SELECT id, md5(name || k), k FROM people, generate_series(1, 3) AS k;
ANALYZE
"""
ARRIVAL = """
INSERT INTO people VALUES (0, 'target', '2020-01-01');
INSERT INTO notes SELECT 0, repeat('a', 10000), 1e99 FROM generate_series(1, {rows})
"""
DEPARTURE = "DELETE FROM people WHERE id = 0; DELETE FROM notes WHERE person_id = 0"
THEIRS = "FROM notes JOIN people p ON p.id = person_id WHERE name = 'target'"
DAY, HOUR = "extract(doy FROM joined)", "extract(hour FROM joined)"


def heaviest(database: dprovdb.Database, term: str) -> str:
    """A statement with as many such terms as are accepted, which only the target's rows reach."""
    accepted = ""
    for count in range(1, 200):
        terms = " + ".join(term.format(i) for i in range(count))
        sql = f"SELECT sum({terms}) {THEIRS}"
        try:
            database.ask("alice", f"EXPLAIN {sql}", epsilon=1)
        except TooLarge:
            break
        accepted = sql
    return accepted


def main() -> None:
    options = numbers(__doc__, people=30_000, rows=20, repeats=7).parse_args()
    with EmbeddedPostgres() as postgres, postgres.connect() as owner:
        owner.execute(SCHEMA.format(people=options.people).encode())
        privacy = {"epsilon": 1e4, "unit": "people.id"}
        with (
            configuration(postgres.url(), tables=TABLES, privacy=privacy) as path,
            dprovdb.open(path) as database,
        ):
            statements = {
                "Their enormous values": f"SELECT sum(x), avg(x * x) {THEIRS}",
                "Their own keys": f"SELECT body, x, count(*) {THEIRS} GROUP BY 1, 2",
                "Thousands of groups, empty but for them": (
                    f"SELECT count(*) FROM people WHERE name = 'target' GROUP BY {DAY}, {HOUR}"
                ),
                "The most patterns": heaviest(database, "(body LIKE '%aaaaaaaaaaaaaaaa{}%')::int"),
                "The most replacements": heaviest(database, "length(replace(body, 'a', '{}'))"),
                "The most logarithms": heaviest(database, "ln(x / 7 + {})"),
            }

            def seconds(sql: str, is_there: bool) -> float:
                arrival = ARRIVAL.format(rows=options.rows) * is_there
                owner.execute(f"{DEPARTURE}; {arrival}".encode())
                refresh(config.load(path), None)
                start = time.perf_counter()
                database.ask("alice", sql, epsilon=1)
                return time.perf_counter() - start

            table = []
            for name, sql in statements.items():
                pairs = [(seconds(sql, False), seconds(sql, True)) for _ in range(options.repeats)]
                absent, present = map(statistics.median, zip(*pairs, strict=True))
                times = [f"{1000 * each:,.0f}" for each in (absent, present)]
                table.append([name, *times, f"{present / absent:.2f}"])
    print_table(["Statement", "Absent, ms", "Present, ms", "Ratio"], table)


if __name__ == "__main__":
    main()
