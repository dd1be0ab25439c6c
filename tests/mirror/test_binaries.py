"""Which PostgreSQL the mirror runs on, and that the environment's libpq settings pass it by."""

import os
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from dprovdb.curator.check import check
from dprovdb.errors import ConfigError
from dprovdb.mirror import binaries
from dprovdb.mirror.server import Mirror
from dprovdb.server import mirror_setup
from tests.support.proxy import write_config
from tests.support.quick_start import OTHER_BUILD

TABLES = {"adult": {"columns": {"age": {"min": 17, "max": 90}}}}


@pytest.fixture
def imitation(monkeypatch):
    """Makes folders of programs that only print a version, and empties the usual places."""
    parent = Path(tempfile.mkdtemp())
    parent.chmod(0o755)
    monkeypatch.setattr(binaries, "_PACKAGED", ())
    monkeypatch.delenv("CONDA_PREFIX", raising=False)

    def make(name, output="(PostgreSQL) 18.1", programs=("postgres", "initdb"), mode=0o755):
        folder = parent / name / "bin"
        folder.mkdir(parents=True)
        for program in programs:
            (folder / program).write_text(f"#!/bin/sh\necho '{output}'; [ $# = 1 ]")
            (folder / program).chmod(mode)
        return folder

    yield make
    shutil.rmtree(parent)


def test_the_usual_places_are_searched_in_order(imitation, monkeypatch):
    on_path, reported, conda = imitation("path"), imitation("reported"), imitation("conda")
    (links := imitation("links", programs=())).joinpath("postgres").symlink_to(on_path / "postgres")
    unfit = [
        imitation("old", "(PostgreSQL) 15.18"),
        imitation("beta", "(PostgreSQL) 18beta1"),
        imitation("closed", mode=0o644),
        imitation("client", reported, ["pg_config"]),
    ]
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, [*unfit, links, on_path])))
    monkeypatch.setenv("CONDA_PREFIX", str(conda.parent))
    assert list(binaries.installations()) == [on_path, reported, conda]


def test_one_that_is_found_and_does_not_start_is_passed_over(
    imitation, source, tmp_path, monkeypatch
):
    monkeypatch.setattr(mirror_setup, "installations", lambda: [imitation("broken")])
    assert "as bundled" in check(write_config(tmp_path, source.url(), tables=TABLES)).mirror


def test_one_that_is_named_must_be_fit(imitation, source, tmp_path):
    for folder, reason in {
        imitation("old", "postgres (PostgreSQL) 15.18"): r"has postgres \(PostgreSQL\) 15.18",
        imitation("client", programs=["psql"]): "not only the client programs",
        imitation("closed", mode=0o644): "cannot run",
        imitation("prefix").parent: "but .*/bin has",
        tmp_path / "absent": "is not a folder",
    }.items():
        path = write_config(tmp_path, source.url(), tables=TABLES, mirror={"binaries": str(folder)})
        with pytest.raises(ConfigError, match=f"mirror.binaries: .*{reason}.*PostgreSQL 18"):
            check(path)


def test_a_real_build_is_used_and_confined(icu_source, serve, monkeypatch):
    monkeypatch.delenv("DPROVDB_TEST_POSTGRES")
    proxy = serve(mirror={"binaries": OTHER_BUILD})
    assert f", from {OTHER_BUILD}" in proxy.log
    entity = '<!DOCTYPE a [<!ENTITY e SYSTEM "PG_VERSION">]><a>&e;</a>'
    with proxy.connect() as alice:
        assert alice.execute("SET jit = on").execute("SELECT pg_jit_available()").fetchone() == (
            False,
        )
        read = alice.execute("SELECT xpath('string(/a)', %s::xml)::text", [entity]).fetchone()
        assert read == ('{""}',)


def test_no_variable_of_libpq_reaches_the_mirror(monkeypatch):
    for name, value in {
        "PGREQUIREAUTH": "scram-sha-256",
        "PGSERVICE": "absent",
        "PGREQUIREPEER": "no one",
        "PGTARGETSESSIONATTRS": "standby",
        "PGOPTIONS": "-c default_transaction_read_only=on",
        "PGTZ": "Asia/Tokyo",
        "PGDATESTYLE": "nonsense",
        "PGCONNECT_TIMEOUT": "soon",
    }.items():
        monkeypatch.setenv(name, value)
    with closing(Mirror(["alice"], [{}], "Europe/Oslo", 1)) as mirror:
        mirror.define(["CREATE TABLE t (n int)"])
        mirror.load("t", [b"7\n"])
        mirror.seal()
        mirror.revive()
        assert mirror.ask("SELECT n, current_setting('TimeZone') FROM t") == [(7, "Europe/Oslo")]
