"""However the server stops, no process or temporary folder stays behind for good."""

import signal
import subprocess

import psutil
import pytest

from tests.server.asking import ask, wait_until
from tests.support.proxy import Proxy, command, write_config

BY_AGE = "SELECT age, count(*) FROM adult GROUP BY age"

# What appears in the temporary folder as start-up reaches each stage.
STAGES = {"initdb": "*/data/base/1/*", "mirror": "*/data/postmaster.opts"}


@pytest.fixture
def config_path(source, tmp_path):
    return write_config(tmp_path, source.url())


@pytest.fixture
def proxy(config_path, scratch):
    started = Proxy(config_path, env=scratch.env)
    yield started
    started.stop()


def test_it_carries_on_after_kill_9_and_then_stops_cleanly_on_sigterm(proxy, scratch):
    with proxy.connect() as alice:
        held, spent = ask(alice, BY_AGE), proxy.spent()
    assert len(scratch.leftovers()) > 2
    proxy.stop(signal.SIGKILL)
    wait_until(lambda: not scratch.leftovers())

    proxy.start()
    with proxy.connect() as alice:
        assert (ask(alice, BY_AGE), proxy.spent()) == (held, spent)
        alice.execute("BEGIN")
        assert proxy.stop(signal.SIGTERM) == 0
        alice.close()
    assert scratch.leftovers() == [] and "Traceback" not in proxy.log


@pytest.mark.slow
def test_the_next_start_clears_what_a_killed_watchdog_left_and_ctrl_c_stops_it(proxy, scratch):
    with proxy.connect() as alice:
        held, spent = ask(alice, BY_AGE), proxy.spent()
    [watchdog] = psutil.Process(proxy.process.pid).children()
    [orphan], [folder] = watchdog.children(), scratch.folder.iterdir()
    watchdog.kill()
    proxy.stop(signal.SIGKILL)
    assert orphan in scratch.processes() and folder.exists()

    proxy.start()
    assert orphan not in scratch.processes() and not folder.exists()
    with proxy.connect() as alice:
        assert (ask(alice, BY_AGE), proxy.spent()) == (held, spent)
    assert proxy.stop(signal.SIGINT) == 0
    assert scratch.leftovers() == [] and "Traceback" not in proxy.log


@pytest.mark.parametrize(("stage", "how"), [("initdb", signal.SIGTERM), ("mirror", signal.SIGINT)])
@pytest.mark.slow
def test_a_signal_during_start_up(config_path, scratch, stage, how):
    serve = command("serve", config_path)
    with subprocess.Popen(serve, env=scratch.env, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: any(scratch.folder.glob(STAGES[stage])))
            process.send_signal(how)
            _, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 0 and "Traceback" not in log
    assert scratch.leftovers() == []
