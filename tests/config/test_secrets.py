"""No message, repr or chained exception holds a password or the source URL."""

import pytest

from dprovdb.config import load
from dprovdb.errors import ConfigError

URL = "postgresql://reader:hunter2@db/clinic"
ACCOUNT = "\n    privilege: 10\n    password: hunter2"


def assert_silent(error):
    assert "hunter2" not in f"{error} {error!r} {vars(error)}"
    assert error.__cause__ is None
    assert error.__context__ is None


def test_a_configuration_does_not_show_them(file):
    config = file.load()
    assert "hunter2" not in f"{config} {config!r} {config.model_dump()} {config.model_dump_json()}"


@pytest.mark.parametrize(
    "password",
    [
        "*hunter2",
        "&hunter2",
        "!hunter2",
        "!hunter2!a b",
        "@hunter2",
        "|hunter2",
        "'hunter2",
        '"hunter2\\q"',
        '"hunter2\\UFFFFFFFF"',
        "hunter2: a",
        "hunter2\ta",
        "hunter2\x07",
        "[hunter2]",
        "{hunter2: a, hunter2: b}",
        "a${hunter2}",
        "${hunter2",
        "SCRAM-SHA-256$hunter2",
    ],
)
def test_passwords_that_need_quotes(file, password):
    assert_silent(file.error("password: hunter2", f"password: {password}"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("password: ", "pasword: "),
        ("password: ", "password:"),
        (ACCOUNT, " hunter2"),
        (ACCOUNT, " {privilege: 1, password:hunter2}"),
        (ACCOUNT, " {privilege: 1, password: a,hunter2}"),
        ("source: ", "source:"),
        ("source: ", "sorce: "),
        ("postgresql://", "mysql://"),
        ("./state", URL.replace("postgresql", "mysql")),
        ("state:", f"{URL}:"),
        ("epsilon: 2", f"epsilon: {URL}"),
    ],
)
def test_misplaced_secrets(file, old, new):
    assert_silent(file.error(old, new))


def test_undecodable_bytes(file):
    with pytest.raises(ConfigError) as caught:
        file.load_bytes(file.text.encode() + b"\xe9")
    assert_silent(caught.value)


def test_a_url_in_place_of_the_path():
    with pytest.raises(ConfigError) as caught:
        load(URL)
    assert_silent(caught.value)
