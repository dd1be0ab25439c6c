"""`dprovdb init --unit` on Spark, whose catalog has no keys."""

import yaml

from dprovdb.curator.check import check
from dprovdb.curator.draft import draft_with_unit


def test_references_are_guessed_and_the_draft_passes(spark, tmp_path, monkeypatch):
    spark.run(
        "CREATE DATABASE club",
        "CREATE TABLE club.members (id int, email string, town string) USING parquet",
        "CREATE TABLE club.fees (member_id bigint, amount double, tags array<int>) USING parquet",
        "INSERT INTO club.members VALUES (1, 'a@example.org', 'Lund')",
        "INSERT INTO club.fees VALUES (1, 20, NULL), (1, 30, NULL)",
    )
    try:
        text, notes = draft_with_unit(spark.url, ["club.fees"], "club.members.id", [])
        assert yaml.safe_load(text)["tables"] == {
            "club.members": {"columns": ["town"]},
            "club.fees": {"references": {"member_id": "club.members.id"}, "columns": ["amount"]},
        }
        assert any("guesses" in note for note in notes)
        monkeypatch.setenv("DPROVDB_SOURCE", spark.url)
        monkeypatch.setenv("ALICE_PASSWORD", "alice")
        (tmp_path / "draft.yaml").write_text(text)
        assert check(tmp_path / "draft.yaml").columns == 2
    finally:
        spark.run("DROP DATABASE club CASCADE")
