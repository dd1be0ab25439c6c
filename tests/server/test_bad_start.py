"""A mistake of the curator's ends in a message that names it."""

import socket
import subprocess

import pytest

from tests.support.proxy import command, write_config


@pytest.fixture
def fails(source, tmp_path, scratch):
    """The exit code and the output of `dprovdb serve`, with these changes to the configuration."""

    def serve(**changes):
        path = write_config(tmp_path, source.url().replace("@", ":hunter2@"), **changes)
        done = subprocess.run(
            command("serve", path), env=scratch.env, capture_output=True, text=True, timeout=60
        )
        output = done.stdout + done.stderr
        assert "Traceback" not in output and "hunter2" not in output
        assert scratch.leftovers() == []
        return done.returncode, output

    return serve


def test_mistakes_in_the_file_exit_2_and_name_their_keys(fails, tmp_path):
    code, output = fails(
        privacy={"epsilon": 0, "mechansim": "vanilla"},
        analysts={"alice": {"privilege": 11, "password": "hunter2"}},
    )
    assert code == 2
    for key in ("privacy.epsilon", "privacy.mechansim", "analysts.alice.privilege"):
        assert f": {key}: " in output
    assert not (tmp_path / "state").exists()


def test_mistakes_against_the_source_exit_2_and_name_their_keys(fails, tmp_path):
    numbers = {"min": 0, "max": 9}
    columns = {
        "agee": numbers,
        "sex": numbers,
        "age": {"values": ["old"]},
        "fnlwgt": {"values": ["many"]},
    }
    code, output = fails(tables={"adults": {"columns": {"x": {}}}, "adult": {"columns": columns}})
    assert code == 2
    parts = [line.split(": ", 2) for line in output.splitlines()]
    problems = {key: (place, text) for place, key, text in parts}
    lines = (tmp_path / "dprovdb.yaml").read_text().splitlines()
    expected = {
        "tables.adults": "no such table",
        "tables.adult.columns.agee": "the nearest is `age`",
        "tables.adult.columns.sex": "takes values, not min and max",
        "tables.adult.columns.age": "integer",
        "tables.adult.columns.fnlwgt": "integer",
    }
    assert problems.keys() == expected.keys()
    for key, (place, text) in problems.items():
        assert expected[key] in text
        assert f"{key.split('.')[-1]}:" in lines[int(place.split(":")[-1]) - 1]


@pytest.mark.slow
def test_a_busy_port_exits_1(fails):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        code, output = fails(listen={"port": port})
    assert code == 1 and f"cannot listen on 127.0.0.1:{port}" in output


def test_a_missing_file_exits_2(tmp_path):
    serve = command("serve", tmp_path / "absent.yaml")
    done = subprocess.run(serve, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "absent.yaml" in done.stderr and "Traceback" not in done.stderr
