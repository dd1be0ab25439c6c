import asyncio
from datetime import date
from decimal import Decimal

import asyncpg
import pytest

OLDER = "SELECT count(*) FROM adult WHERE age > $1"
EXACT = {"dprovdb.error": "0.001", "dprovdb.threshold": "1"}


def with_pool(proxy, work):
    async def main():
        options = {"min_size": 1, "max_size": 3, "server_settings": EXACT}
        async with asyncpg.create_pool(proxy.url(), **options) as pool:
            return await work(pool)

    return asyncio.run(main())


def test_a_pool_answers_and_resets(generous, older):
    async def work(pool):
        await pool.execute("SET dprovdb.error = 1000")
        assert await pool.fetchval("SHOW dprovdb.error") == "0.001"
        return await asyncio.gather(*(pool.fetchval(OLDER, age) for age in range(30, 50)))

    assert with_pool(generous, work) == [older(age) for age in range(30, 50)]


def test_cursors_copy_and_errors(generous, races, tmp_path):
    sql, rows = races

    async def work(pool):
        async with pool.acquire() as connection, connection.transaction(readonly=True):
            assert [tuple(row) async for row in connection.cursor(sql, prefetch=2)] == rows
            cursor = await connection.cursor(sql)
            assert await cursor.forward(2) == 2
            assert tuple(await cursor.fetchrow()) == rows[2]
            with pytest.raises(asyncpg.InsufficientPrivilegeError):
                async with connection.transaction():
                    await connection.fetch("SELECT * FROM adult")
            await connection.executemany(OLDER, [(30,), (40,)])
            return await connection.copy_from_query(sql, output=tmp_path / "out", format="csv")

    assert with_pool(generous, work) == f"COPY {len(rows)}"
    assert (tmp_path / "out").read_text().split() == [f"{race},{n}" for race, n in rows]


def test_a_timeout_cancels(generous):
    async def work(pool):
        async with pool.acquire() as connection:
            await connection.fetchval("SELECT pg_sleep($1)", 0)
            with pytest.raises(TimeoutError):
                await connection.fetchval("SELECT pg_sleep($1)", 600, timeout=0.5)
            return await connection.fetchval("SELECT 1")

    assert with_pool(generous, work) == 1


def test_arrays_need_type_introspection(generous, truth):
    sql = "SELECT count(*) FROM clinic.visits WHERE day = ANY({}) OR fee = ANY({})"
    values = [date(2023, 1, 1), date(2024, 2, 29)], [Decimal("500")]
    ours = with_pool(generous, lambda pool: pool.fetchval(sql.format("$1", "$2"), *values))
    assert (ours,) == truth.execute(sql.format("%s", "%s"), values).fetchone()


def test_enums_and_uncommon_types(serve, source):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE moods")
    with source.connect("moods") as connection:
        connection.execute("""
            CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
            CREATE TABLE days AS
            SELECT (enum_range(NULL::mood))[1 + i % 3] AS mood, i::int8 AS n, i::real AS r,
                   timestamptz '2024-01-01 UTC' + i * interval '1 day' AS at
            FROM generate_series(1, 30) AS i""")
        [(last,)] = connection.execute("SELECT max(at) FROM days")
    columns = {"mood": {}, "n": {"min": 0, "max": 30}, "r": {"min": 0, "max": 30}}
    columns["at"] = {"min": "2024-01-01", "max": "2024-03-01"}
    tables = {"days": {"columns": columns}}
    proxy = serve(source=source.url("moods"), tables=tables, privacy={"epsilon": 1e12})

    async def work(pool):
        count = "SELECT count(*) FROM days WHERE"
        assert await pool.fetchval(f"{count} mood > $1", "sad") == 20
        assert await pool.fetchval(f"{count} n > $1 AND r > $2 AND at < $3", 9, 0.5, last) == 20
        sql = "SELECT mood, count(*) FROM days WHERE mood = ANY($1) GROUP BY 1 ORDER BY 1"
        return [tuple(row) for row in await pool.fetch(sql, ["glad", "sad"])]

    assert with_pool(proxy, work) == [("sad", 10), ("glad", 10)]
