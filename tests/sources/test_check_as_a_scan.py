"""`check` reads every row under the policies that a scan would."""

import pytest

import dprovdb
from dprovdb.curator.check import check
from tests.sources.databases import K, failure

LATE = """
CREATE TABLE guarded AS SELECT 2 AS k; ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
CREATE FUNCTION safe() RETURNS SETOF int LANGUAGE plpgsql
    AS 'BEGIN RETURN QUERY SELECT k FROM guarded; END';
CREATE VIEW late AS SELECT 1 AS k FROM generate_series(1, 3) UNION ALL SELECT * FROM safe()"""


def test_a_policy_that_only_a_later_row_meets(db, caplog):
    db.run(LATE)
    with pytest.raises(dprovdb.Error, match="`late` cannot be read in full"):
        check(db.config({"late": K}))
    assert "guarded" in caplog.text and "BYPASSRLS" in caplog.text
    with db.open({"late": K}) as served:
        assert failure(served, "late").sqlstate == "55000"
    verdict = check(db.config({"late": K | {"row_security": True}}))
    assert verdict.cuts["late"] == ["nothing is cut"]
