"""Runs `python -m dprovdb` as forks of one child process, which pays for the imports once."""

import gc
import io
import json
import logging
import os
import re
import runpy
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

import dprovdb


class Output(NamedTuple):
    stdout: str
    stderr: str


class Commands:
    """Call it with a command's arguments, and the exit code that it must give."""

    def __init__(self, quick_start=False):
        # The child runs the same package as this process.
        roots = [Path(dprovdb.__file__).parents[1], Path(__file__).parents[2]]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, roots))}
        self._child = subprocess.Popen(
            [sys.executable, "-P", __file__, *["--quick-start"] * quick_start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._child.communicate()

    def __call__(self, *arguments, code=0, stdin=""):
        with self._started(arguments, stdin) as command:
            assert command.wait() == code, (arguments, command.output)
            return command.output

    @contextmanager
    def serving(self, *arguments):
        """Yields the command once it listens. SIGTERM must then stop it with code 0."""
        with self._started(arguments, "") as command:
            command.port = int(command.wait_for(r"listening on \S+:(\d+)")[1])
            yield command
            command.signal(signal.SIGTERM)
            assert command.wait() == 0, command.output

    @contextmanager
    def _started(self, arguments, stdin):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "stdin").write_text(stdin)
            for name in Output._fields:
                Path(folder, name).touch()
            command = _Command(self._ask, folder, [str(each) for each in arguments])
            try:
                yield command
            finally:
                if command.poll() is None:
                    command.signal(signal.SIGKILL)
                    command.wait()

    def _ask(self, *request):
        print(json.dumps(request), file=self._child.stdin, flush=True)
        return json.loads(self._child.stdout.readline())


class _Command:
    def __init__(self, ask, folder, arguments):
        self._ask, self._folder, self._code = ask, folder, None
        self._pid = ask("start", folder, arguments, dict(os.environ))

    @property
    def output(self):
        return Output(*(Path(self._folder, name).read_text() for name in Output._fields))

    def poll(self):
        if self._code is None:
            self._code = self._ask("poll", self._pid)
        return self._code

    def signal(self, number):
        os.kill(self._pid, number)

    def wait(self):
        self._until(lambda: self.poll() is not None)
        return self._code

    def wait_for(self, pattern):
        return self._until(lambda: re.search(pattern, "".join(self.output)))

    def _until(self, condition):
        deadline = time.monotonic() + 120
        while True:
            has_ended = self.poll() is not None
            if found := condition():
                return found
            assert not has_ended and time.monotonic() < deadline, self.output
            time.sleep(0.03)


def _fork_on_request():
    """Returns in each fork, with its arguments, environment and streams in place."""
    for line in sys.stdin:
        match json.loads(line):
            case ["start", folder, arguments, environment]:
                if not (reply := os.fork()):
                    for number, name in enumerate(["stdin", *Output._fields]):
                        os.dup2(os.open(Path(folder, name), os.O_RDWR), number)
                    sys.argv[1:] = arguments
                    os.environ.clear()
                    os.environ.update(environment)
                    return
            case ["poll", pid]:
                ended, status = os.waitpid(pid, os.WNOHANG)
                reply = os.waitstatus_to_exitcode(status) if ended else None
        print(json.dumps(reply), flush=True)
    sys.exit()


def _run():
    runpy.run_module("dprovdb", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    if "--quick-start" in sys.argv:
        from tests.support import quick_start

        (copying := quick_start.copying()).__enter__()
    assert dprovdb.open  # loads the engine
    sys.argv[1:] = ["--help"]  # and this the commands
    with suppress(SystemExit), redirect_stdout(io.StringIO()):
        _run()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    logging.root.handlers.clear()  # each command sets up its own log
    gc.freeze()  # or each fork would go through all of it on exit
    _fork_on_request()
    _run()
