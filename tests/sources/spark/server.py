"""A real Spark Connect server on loopback, as a child process."""

import os
import socket
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

_MAIN = "org.apache.spark.sql.connect.service.SparkConnectServer"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class SparkServer:
    """Its catalog is in memory, and all its files are in `folder`."""

    def __init__(self, folder, settings=None):
        spec = find_spec("pyspark")
        assert spec, "Spark is missing; run: pip install '.[spark]'"
        home, self.folder, self.port = Path(spec.origin).parent, Path(folder), free_port()
        settings = {
            "spark.connect.grpc.binding.address": "127.0.0.1",
            "spark.connect.grpc.binding.port": self.port,
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.local.dir": self.folder / "local",
            "spark.sql.catalogImplementation": "in-memory",
            "spark.sql.warehouse.dir": self.folder / "warehouse",
            "spark.sql.shuffle.partitions": 2,
            **(settings or {}),
        }
        options = [part for pair in settings.items() for part in ("--conf", "{}={}".format(*pair))]
        submit = [home / "bin" / "spark-submit", "--class", _MAIN, "--master", "local[2]"]
        own = {"SPARK_HOME": home, "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
        self.url, self._log = f"sc://127.0.0.1:{self.port}", self.folder / "spark.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*submit, *options, "spark-internal"],
                cwd=self.folder,
                env=os.environ | {name: str(value) for name, value in own.items()},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def wait(self):
        deadline = time.monotonic() + 120
        while True:
            assert self.process.poll() is None, self._log.read_text()[-3000:]
            assert time.monotonic() < deadline, self._log.read_text()[-3000:]
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
