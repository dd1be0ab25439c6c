"""`dprovdb demo`, run as a user would run it."""

import re
import signal
import socket
import subprocess

import pytest

from tests.server.asking import wait_until
from tests.server.scratch import Scratch
from tests.support.proxy import command

pytestmark = pytest.mark.slow

ROW = (
    "35, Private, 100000, Bachelors, 13, Divorced, ?, Unmarried, Other, Female, 0, 0, 40,"
    " Canada, <=50K\n"
)


@pytest.fixture
def scratch():
    with Scratch() as made:
        yield made
        assert made.leftovers() == []


@pytest.fixture
def demo(scratch, tmp_path):
    def run(*arguments):
        done = subprocess.run(
            command("demo", *arguments),
            env=scratch.env,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert "Traceback" not in done.stderr
        return done

    return run


def first_answer(output):
    return int(re.search(r"count\s+\S+\s+(\d+)", output)[1])


def test_the_tour_makes_its_points_on_generated_rows(demo, tmp_path):
    done = demo("--once")
    assert (done.returncode, done.stderr) == (0, "")
    start, paid, free, shared, refusal, table = re.split(r"\n\d\. ", done.stdout)
    assert "generated" in start
    assert "NOTICE" in paid and first_answer(paid) > 0
    assert "NOTICE" not in free and first_answer(free) > 0
    before, after = re.findall(r"epsilon_spent\s+─+\s+([\d.]+)", shared)
    assert "NOTICE" in shared and before == after and float(before) > 0
    assert 'privacy limit of analyst "bob"' in refusal and "HINT" in refusal
    assert re.search(r"alice +age", table) and re.search(r"bob +age", table)
    assert "psql" not in done.stdout and list(tmp_path.iterdir()) == []


def test_the_tour_counts_the_real_rows(demo, adult_file):
    done = demo("--once", "--data", adult_file)
    assert done.returncode == 0 and "Loaded 32,561 rows" in done.stdout
    assert first_answer(done.stdout) == pytest.approx(8613, abs=120)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "does not exist"),
        (b"", "has no rows"),
        (f"{ROW}39, State-gov".encode(), "rows.csv:2: expected 15"),
        (ROW.replace("35", "old").encode(), "rows.csv:1: age is not of type integer"),
        (b"PK\x03\x04\xff\x00\x9c", "rows.csv:1:"),
    ],
    ids=["missing", "empty", "cut short", "wrong type", "binary"],
)
def test_a_bad_file_exits_2(demo, tmp_path, content, message):
    if content is not None:
        (tmp_path / "rows.csv").write_bytes(content)
    done = demo("--once", "--data", "rows.csv")
    assert done.returncode == 2 and "--data" in done.stderr and message in done.stderr


def test_a_busy_port_exits_1(demo, tmp_path):
    (tmp_path / "rows.csv").write_text(ROW)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        done = demo("--port", port, "--data", "rows.csv")
    assert done.returncode == 1 and f"cannot listen on 127.0.0.1:{port}" in done.stderr


def test_the_psql_lines_work_until_ctrl_c(scratch, tmp_path):
    (tmp_path / "rows.csv").write_text(ROW * 1000)
    log, serve = tmp_path / "log", command("demo", "--port", 0, "--data", tmp_path / "rows.csv")
    # With no psql on the PATH, the lines must name the one that comes with the package.
    env = scratch.env | {"PATH": str(tmp_path)}
    with log.open("w") as out, subprocess.Popen(serve, env=env, stdout=out, stderr=out) as process:
        try:
            wait_until(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None)
            lines = re.findall(r"^  (.*psql'? postgresql://(\w+):.*)$", log.read_text(), re.M)
            assert [user for _, user in lines] == ["alice", "bob", "curator"], log.read_text()
            for line, user in lines:
                sql = "dprovdb.budget" if user == "curator" else "adult WHERE age = 35"
                pasted = f"{line} -XAtc 'SELECT count(*) FROM {sql}'"
                count = int(subprocess.check_output(pasted, shell=True, env=env, timeout=60))
                assert count == (3 if user == "curator" else pytest.approx(1000, abs=300))
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert "Traceback" not in log.read_text()


def test_the_shops_tour_makes_its_points(demo):
    done = demo("--example", "shop", "--once")
    assert (done.returncode, done.stderr) == (0, "")
    _, first, groups, repeat, budget = re.split(r"\n\d\. ", done.stdout)
    assert "learned bound" in first and "spent epsilon" in first
    assert "people to be shown" in groups and "spent epsilon" in groups and "office" in groups
    assert "spent epsilon" not in repeat and repeat.split("─")[-1] == groups.split("─")[-1]
    assert 0 < float(budget.split()[-1]) <= 0.1


def test_the_shop_takes_no_file(demo, tmp_path):
    (tmp_path / "rows.csv").write_text(ROW)
    done = demo("--example", "shop", "--data", "rows.csv")
    assert done.returncode == 2 and "--data is for the example adult" in done.stderr
