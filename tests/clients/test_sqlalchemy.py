"""SQLAlchemy, and pandas through it."""

import pandas
import pytest
from sqlalchemy import MetaData, Table, create_engine, exc, func, inspect, select


@pytest.fixture(params=["psycopg", "psycopg2"])
def engine(request, url):
    engine = create_engine(url.replace("://", f"+{request.param}://"), pool_pre_ping=True)
    yield engine
    engine.dispose()


def test_reflection(engine):
    inspector = inspect(engine)
    assert {"clinic", "public", "dprovdb"} <= set(inspector.get_schema_names())
    assert inspector.get_table_names() == ["adult"]
    assert inspector.get_view_names() == []
    metadata = MetaData()
    metadata.reflect(engine, schema="clinic")
    columns = metadata.tables["clinic.visits"].c
    assert "patient_name" not in columns
    assert (str(columns.fee.type), columns.day.nullable) == ("NUMERIC(8, 2)", False)
    assert columns.minutes.comment == "0 to 120, step 1"


def test_queries_on_a_reflected_table(engine, races, older):
    adult = Table("adult", MetaData(), autoload_with=engine)
    by_race = select(adult.c.race, func.count()).group_by(adult.c.race).order_by(adult.c.race)
    with engine.connect() as connection:
        assert connection.scalar(select(func.count()).where(adult.c.age > 40)) == older(40)
        assert connection.execute(by_race.limit(2).offset(1)).all() == races[1][1:3]
        assert list(connection.execute(by_race.execution_options(yield_per=2))) == races[1]


def test_pandas(engine, races):
    sql, rows = races
    frame = pandas.read_sql(sql, engine)
    assert list(frame.itertuples(index=False, name=None)) == rows
    assert frame["count"].dtype == "int64"
    assert [len(chunk) for chunk in pandas.read_sql(sql, engine, chunksize=3)] == [3, 2]
    with pytest.raises((exc.DBAPIError, pandas.errors.DatabaseError), match="protected table"):
        pandas.read_sql_table("adult", engine)
    with pytest.raises((exc.DBAPIError, pandas.errors.DatabaseError), match="read-only"):
        frame.to_sql("kept", engine)
