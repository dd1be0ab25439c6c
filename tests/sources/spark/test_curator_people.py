"""`init --from-data` and `check` count people on Spark, which declares no key."""

import pytest
import yaml

from dprovdb.curator.check import check
from dprovdb.curator.draft import draft
from tests.support.proxy import write_config


@pytest.fixture(scope="module", autouse=True)
def baskets(spark):
    ids = range(300)
    notes = ["secret" if i >= 200 else ["Malmö", "New\xa0York"][i % 2] for i in ids]
    spark.create(
        "baskets",
        "id long, customer_id long, store_id long",
        {"id": ids, "customer_id": [min(i, 200) for i in ids], "store_id": [i % 3 for i in ids]},
    )
    spark.create(
        "basket_lines",
        "basket_id long, note string, amount double, size long",
        {
            "basket_id": ids,
            "note": notes,
            "amount": [5e6 if i >= 200 else 10.0 + i % 80 for i in ids],
            "size": [2500] * 300,
        },
    )
    spark.run("CREATE VIEW basket_notes AS SELECT note FROM basket_lines")


def test_one_person_with_many_rows_leaves_no_mark_on_a_draft(spark):
    text = draft(spark.url, ["basket_lines", "basket_notes"], True)
    tables = yaml.safe_load(text)["tables"]
    assert "by each of: baskets.customer_id.\n" in text
    assert tables["basket_lines"]["columns"]["note"] == {"values": ["Malmö", "New\xa0York"]}
    assert tables["basket_lines"]["columns"]["amount"] == {"min": 10, "max": 80, "step": 1}
    assert tables["basket_notes"]["columns"]["note"] == {"values": "FILL_IN"}


def test_check_warns_of_listed_values(spark, tmp_path):
    lists = {"note": {"values": ["malmo", "secret"]}, "size": {"values": [2, 500]}}
    tables = {
        "baskets": {"columns": {}},
        "basket_lines": {
            "max_rows": 1,
            "references": {"basket_id": "baskets.id"},
            "columns": lists,
        },
    }
    path = write_config(tmp_path, spark.url, tables=tables, privacy={"unit": "baskets.customer_id"})
    said = "\n".join(each.message for each in check(path).warnings)
    assert '"malmo" matches no row. The nearest is "Malmö" ("Malm\\xf6"), in 100 rows' in said
    assert 'fewer than 5 people have "secret"' in said
    assert '"2" and "500" match no row' in said
