"""A temporary folder of one test's own, which shows what a command leaves behind."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil


class Scratch:
    def __init__(self):
        # Not under pytest's folder: the path must be short, and open to the server's user.
        self.folder = Path(tempfile.mkdtemp(prefix="scratch-", dir="/tmp")).resolve()
        self.folder.chmod(0o1777)
        self.env = os.environ | {"TMPDIR": str(self.folder)}

    def processes(self):
        """The embedded servers, their watchdogs and `initdb` all work in folders under this one."""
        found = psutil.process_iter(["cwd"])
        return [p for p in found if (p.info["cwd"] or "").startswith(f"{self.folder}/")]

    def leftovers(self):
        return [*self.processes(), *self.folder.iterdir()]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes():
            with suppress(psutil.Error):
                process.kill()
        shutil.rmtree(self.folder, ignore_errors=True)
