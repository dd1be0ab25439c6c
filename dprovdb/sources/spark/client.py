"""One session on a Spark Connect server.

This speaks the protocol through PySpark's stubs and not through its `SparkSession`, which retries
for ten minutes, cannot give up on a call, and logs the server's errors with the values in them.
"""

import logging
import os
import re
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dprovdb.errors import Unavailable
from dprovdb.interrupt import POLL_SECONDS, Interrupt
from dprovdb.sources.scanning import outage
from dprovdb.sources.spark.settings import SETTINGS

# The only children are other programs, which need nothing of gRPC's handlers for a fork.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about pandas, which is not used
    import grpc
    import pyarrow
    from google.rpc.error_details_pb2 import ErrorInfo
    from grpc_status import rpc_status
    from pyspark.errors import PySparkException
    from pyspark.sql.connect.client import DefaultChannelBuilder
    from pyspark.sql.connect.proto import base_pb2, base_pb2_grpc

log = logging.getLogger("dprovdb")

_OLDEST_VERSION = 4
_SECONDS_TO_ANSWER = 10
_SECONDS_TO_DESCRIBE = 120
_SECONDS_TO_LEAVE = 2
_SECONDS_BETWEEN_SWEEPS = (0.5, 2, 8, 30)
_CHANNEL_OPTIONS = [("grpc.use_local_subchannel_pool", 1)]  # or a new one inherits a back-off


class Session:
    def __init__(self, builder: Any, channel: Any, interrupt: Interrupt) -> None:
        self._stub: Any = base_pb2_grpc.SparkConnectServiceStub(channel)
        self._builder, self._stopped = builder, ""
        self._metadata, self._interrupt = list(builder.metadata()), interrupt
        self._header: dict[str, Any] = {
            "session_id": str(uuid.uuid4()),
            "user_context": {"user_id": builder.userId or "dprovdb"},
            "client_type": "dprovdb",
        }
        self._same: dict[str, Any] = {}
        self.is_open = False

    def open(self) -> None:
        pairs = [{"key": f"spark.sql.{key}", "value": value} for key, value in SETTINGS.items()]
        operation: Any = {"set": {"pairs": pairs}}
        request = base_pb2.ConfigRequest(**self._header, operation=operation)
        reply = self._call(self._stub.Config, request, _SECONDS_TO_ANSWER)
        # Without this, a server that has lost the session would make one with its own defaults.
        self._same = {"client_observed_server_side_session_id": reply.server_side_session_id}
        self.is_open = True

    def check_version(self) -> None:
        version = self._analyze(spark_version={}).spark_version.version
        if int(version.partition(".")[0]) < _OLDEST_VERSION:
            raise Unavailable(f"the source must be Spark {_OLDEST_VERSION} or later")

    def fields(self, query: str) -> list[Any]:
        """The columns that a query would give. It is not run."""
        return list(self._analyze(schema={"plan": _plan(query)}).schema.schema.struct.fields)

    def batches(self, query: str) -> Iterator[list[list[Any]]]:
        """The result, a part at a time, as columns."""
        operation = str(uuid.uuid4())
        call = self._execute(self._stub, operation_id=operation, plan=_plan(query), **self._same)
        try:
            with self._interrupt.watching(lambda: self._stop(call, operation)):
                for response in call:
                    if response.HasField("arrow_batch"):
                        for batch in pyarrow.ipc.open_stream(response.arrow_batch.data):
                            yield [column.to_pylist() for column in batch.columns]
        finally:
            call.cancel()
            if call.code() == grpc.StatusCode.UNAVAILABLE:  # the server may be running it still
                self._stopped = operation

    def rows(self, query: str) -> list[Any]:
        return list(self.stream(query))

    def stream(self, query: str) -> Iterator[Any]:
        for columns in self.batches(query):
            yield from zip(*columns, strict=True)

    def close(self) -> None:
        """This also stops any job that the session still runs."""
        self._release(self._stub)
        if self._stopped:
            threading.Thread(target=self._sweep, daemon=True).start()

    def _stop(self, call: Any, operation: str) -> None:
        """Asks the server to end a statement, and hangs up if it does not."""
        self._stopped, deadline = operation, time.monotonic() + _SECONDS_TO_LEAVE
        request = base_pb2.InterruptRequest(**self._header, interrupt_type="INTERRUPT_TYPE_ALL")
        with suppress(grpc.RpcError):
            while not call.done() and time.monotonic() < deadline:
                self._stub.Interrupt(request, metadata=self._metadata, timeout=_SECONDS_TO_LEAVE)
                time.sleep(POLL_SECONDS)
        call.cancel()

    def _sweep(self) -> None:
        """Spark misses a job that it was about to submit when its statement was cancelled.

        That job would run to its end. But a failed statement cancels all jobs under its own ids,
        so this sends an empty one under those of the stopped statement. Releasing the session
        again also ends a statement that a lost connection left behind.
        """
        for seconds in _SECONDS_BETWEEN_SWEEPS:
            time.sleep(seconds)
            with self._builder.toChannel() as channel:
                stub = base_pb2_grpc.SparkConnectServiceStub(channel)
                with suppress(grpc.RpcError):
                    empty = {"operation_id": self._stopped, "plan": _plan("")}
                    list(self._execute(stub, _SECONDS_TO_ANSWER, **empty))
                self._release(stub)

    def _execute(self, stub: Any, seconds: float | None = None, **what: Any) -> Any:
        request = base_pb2.ExecutePlanRequest(**self._header, **what)
        return stub.ExecutePlan(request, metadata=self._metadata, timeout=seconds)

    def _release(self, stub: Any) -> None:
        request = base_pb2.ReleaseSessionRequest(**self._header, allow_reconnect=True)
        with suppress(grpc.RpcError):
            stub.ReleaseSession(request, metadata=self._metadata, timeout=_SECONDS_TO_LEAVE)

    def _analyze(self, **what: Any) -> Any:
        request = base_pb2.AnalyzePlanRequest(**self._header, **self._same, **what)
        return self._call(self._stub.AnalyzePlan, request, _SECONDS_TO_DESCRIBE)

    def _call(self, method: Any, request: Any, seconds: float) -> Any:
        call = method.future(request, metadata=self._metadata, timeout=seconds)
        with self._interrupt.watching(call.cancel):
            return call.result()


@contextmanager
def connect(url: str, interrupt: Interrupt | None = None) -> Iterator[Session]:
    """A new session sees the files that a table has now, and no setting that another has made."""
    interrupt = interrupt or Interrupt()
    try:
        builder = DefaultChannelBuilder(url, _CHANNEL_OPTIONS)
        channel = builder.toChannel()
    except (PySparkException, ValueError):
        # The parser's message would quote the URL, token and all.
        raise Unavailable(
            "`source` is not a valid Spark Connect URL",
            hint="Write it like sc://HOST:15002 or sc://HOST:443/;use_ssl=true;token=TOKEN."
            " In a token, write = as %3D.",
        ) from None
    with channel:
        session = Session(builder, channel, interrupt)
        try:
            session.open()
            yield session
            return
        except (grpc.RpcError, grpc.FutureCancelledError) as error:
            failure = _cause(error, session.is_open, builder.token)
        finally:
            if session.is_open:
                session.close()
    interrupt.check()
    log.error("the source is unavailable: %s", failure)
    raise outage() from None


@contextmanager
def unless_missing() -> Iterator[None]:
    """Gives up a block whose table or database Spark does not have, or may not read."""
    try:
        yield
    except grpc.RpcError as error:
        about = _about(error)
        if not about.get("sqlState", "").startswith(("42", "0A")):
            raise


def _plan(query: str) -> Any:
    return {"root": {"sql": {"query": query}}}


def _about(error: Any) -> dict[str, str]:
    info = ErrorInfo()
    with suppress(ValueError):
        status = rpc_status.from_call(error)
        if status and any(detail.Unpack(info) for detail in status.details):
            return {"reason": info.reason, **info.metadata}
    return {}


def _cause(error: Any, was_open: bool, token: str | None) -> str:
    """Once a session is open a message may quote a private value, so only its class is logged."""
    if not isinstance(error, grpc.RpcError):
        return "cancelled"
    if not was_open:
        text = (error.details() or "").partition("\n")[0]
        return f"{error.code().name}: {text.replace(token, '...') if token else text}"
    about = _about(error)
    names = (error.code().name, about.get("reason", ""), about.get("errorClass", ""))
    return " ".join(name for name in names if re.fullmatch(r"[\w.$]+", name))
