"""What valid files mean."""

import base64
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import pytest
from pydantic import ValidationError

from dprovdb.config import Column, load

EXAMPLES = Path(__file__).parents[2] / "config"


def test_the_examples_load(example_variables):
    adult = load(EXAMPLES / "adult.yaml")
    assert (adult.privacy.epsilon, adult.privacy.delta) == (3.2, 1e-6)
    assert adult.analysts["bob"].password.get_secret_value() == "bob"
    assert adult.views["age_sex_education"].columns == ("age", "sex", "education")
    columns = load(EXAMPLES / "visits.yaml").tables["clinic.visits"].columns
    assert columns["country"].values == ("NO", "SE", "DK", "010")
    assert columns["Ward"].values == ("Cardiology", "Pédiatrie", "St Mary's", "A&E")
    assert columns["urgent"] == Column()


def test_models_are_frozen(file):
    with pytest.raises(ValidationError):
        file.load().privacy.epsilon = 100


def test_paths_start_at_the_files_folder(file, monkeypatch):
    file.load(add="tls: {cert: tls/cert.pem, key: /etc/key.pem}")
    folder = file.path.parent
    monkeypatch.chdir(folder.parent)
    config = load(f"{folder.name}/{file.path.name}")
    assert config.state == folder / "state"
    assert (config.tls.cert, config.tls.key) == (folder / "tls/cert.pem", Path("/etc/key.pem"))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("mechanism: additive", "max"),
        ("mechanism: vanilla", "sum"),
        ("mechanism: vanilla\n  analyst_limits: max", "max"),
    ],
)
def test_analyst_limits_follow_the_mechanism(file, settings, expected):
    config = file.load("epsilon: 2", f"epsilon: 2\n  {settings}")
    assert config.privacy.analyst_limits == expected


@pytest.mark.parametrize(("text", "expected"), [("1e12", 1e12), ("'0.5'", 0.5), ("010", 10)])
def test_numbers(file, text, expected):
    assert file.load("epsilon: 2", f"epsilon: {text}").privacy.epsilon == expected


def test_release_delta_is_free_where_it_is_unused(file):
    assert file.load("epsilon: 2", "epsilon: 2\n  delta: 1e-12").privacy.delta == 1e-12


@pytest.mark.parametrize(
    "lines",
    [
        "listen: {host: localhost, port: 0}",
        "listen: {host: '::1'}",
        "listen: {host: 0.0.0.0, allow_plaintext: yes}",
        "listen: {host: 0.0.0.0}\ntls: {cert: a, key: b}",
        "listen:\ntls:\nadmins:\nviews:\nlimits:",
        "limits: {view_cells: 1e6, stored_cells: 50_000_000, mirror_seconds: 0.5}",
    ],
)
def test_accepted_sections(file, lines):
    file.load(add=lines)


def test_bounds_are_exact(file):
    column = file.column("{min: 0.1, max: 12345678901234567890123456789012.5, step: 0.10}")
    assert column.min == Decimal("0.1")
    assert (str(column.max), str(column.step)) == ("12345678901234567890123456789012.5", "0.10")


def test_a_date_and_a_timestamp_may_bound_one_column(file):
    column = file.column("{min: 2023-01-01, max: 2024-06-01 12:30:00+02:00}")
    assert (type(column.min), column.min, column.step) == (date, date(2023, 1, 1), None)
    assert column.max == datetime(2024, 6, 1, 12, 30, tzinfo=timezone(timedelta(hours=2)))


def test_midnight_stays_a_timestamp(file):
    assert type(file.column("{min: 2023-01-01T00:00, max: 2024-01-01}").min) is datetime


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7", timedelta(days=7)),
        ("0.5", timedelta(hours=12)),
        ("1 week", timedelta(weeks=1)),
        ("6 hours", timedelta(hours=6)),
        ("15 Minutes", timedelta(minutes=15)),
        ("30 seconds", timedelta(seconds=30)),
    ],
)
def test_steps_of_time(file, text, expected):
    assert file.column(f"{{step: {text}, min: 2023-01-01, max: 2024-01-01}}").step == expected


def test_values_stay_as_typed(file):
    column = file.column("{values: [NO, 010, 1.50, 1e3, 12:30, 2024-01-01, 'null', '', ' a', =]}")
    assert "|".join(column.values) == "NO|010|1.50|1e3|12:30|2024-01-01|null|| a|="


def test_a_blank_column_has_no_declared_domain(file):
    assert file.column("") == file.column("{}") == Column()


def test_a_column_may_be_called_password(file):
    assert "password" in file.load("sex:", "password:").tables["adult"].columns


@pytest.mark.parametrize(("key", "used"), [("adult", "public.adult"), ("public.adult", "adult")])
def test_a_view_names_its_table_by_the_declared_key(file, key, used):
    config = file.load("adult:", f"{key}:", add=f"views: {{v: {{table: {used}, columns: [age]}}}}")
    assert config.views["v"].table == key


def test_a_verifier_is_kept(file):
    salt, key = (base64.b64encode(bytes(size)).decode() for size in (16, 32))
    verifier = f"SCRAM-SHA-256$4096:{salt}${key}:{key}"
    config = file.load("password: hunter2", f"password: {verifier}")
    assert config.analysts["alice"].password.get_secret_value() == verifier


@pytest.mark.parametrize(
    ("typed", "held", "expected"),
    [
        ("${SECRET}", "a: [b, #c *d '", "a: [b, #c *d '"),
        ("${SECRET}", "null", "null"),
        ("${SECRET}", "${SECRET}", "${SECRET}"),
        ("${SECRET}", "\udcc3\udca9", "é"),  # as an ASCII locale delivers it
        ("a-${SECRET}-${SECRET}", "b", "a-b-b"),
        ("$${SECRET}$$x", "b", "${SECRET}$$x"),
    ],
)
def test_variables(file, monkeypatch, typed, held, expected):
    monkeypatch.setenv("SECRET", held)
    config = file.load("password: hunter2", f"password: {typed}")
    assert config.analysts["alice"].password.get_secret_value() == expected


def test_later_problems_find_their_line(file):
    config = file.load()
    here = config.problem(("tables", "adult", "columns", "sex"), "no such column")
    parent = config.problem(("privacy", "delta"), "too large")
    assert config.problem(("listen", "port"), "in use").line is None
    assert str(config.error([here, parent])).splitlines() == [
        f"{file.path}:3: privacy.delta: too large",
        f"{file.path}:13: tables.adult.columns.sex: no such column",
    ]
