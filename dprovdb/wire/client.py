"""A logged-in client: its messages go to its session in order, no faster than it reads."""

import asyncio
import secrets
from collections.abc import Callable, Generator, Iterator
from typing import Protocol

from dprovdb.errors import Error, reportable
from dprovdb.wire.messages import Bind, Decoder, Message, Terminate
from dprovdb.wire.replies import error_response, frame, ready_for_query
from dprovdb.wire.stream import Stream
from dprovdb.wire.workers import Workers

BATCH_BYTES = 256 << 10  # of output, gathered before it is written
BACKLOG_BYTES = 256 << 10  # of input, held before reading pauses
TURN_MESSAGES = 64  # answered before other connections get the loop
RECANCEL_SECONDS = 0.25


class Session(Protocol):
    """What serves one client. Every reply and chunk is made of whole messages.

    An exception ends the connection: an Error is sent as FATAL, and any other as XX000.
    """

    def greeting(self) -> bytes:
        """Its ParameterStatus messages. BackendKeyData and ReadyForQuery follow them."""

    def reply_now(self, message: Message) -> bytes | None:
        """Called on the event loop, so never blocks. None means: call `reply` in a thread."""

    def call_now(self, bind: Bind, described: bool) -> bytes | None:
        """The same for a whole call, as `Decoder.rest_of_call` has it. None: offer it in parts."""

    def reply(self, message: Message) -> Iterator[bytes]:
        """May block. Advanced and closed in worker threads only, not always the same one."""

    def cancel(self) -> None:
        """Stop what is running, if anything. Thread-safe, and does not block."""

    def close(self) -> None:
        """Called once, after any running reply has ended. Does not block."""


class Client(asyncio.Protocol):
    """`gone` is called once the socket has closed and the session's work has ended."""

    def __init__(
        self, stream: Stream, workers: Workers, message_bytes: int, gone: Callable[[], None]
    ) -> None:
        self.stream = stream
        self.key = secrets.token_bytes(4)
        self._loop = asyncio.get_running_loop()
        self._workers = workers
        self._decoder = Decoder(message_bytes)
        self._gone = gone
        self._session: Session | None = None
        self._reply: Generator[bytes, None, None] | None = None  # begun and unfinished
        self._working = False  # a thread has `_reply`
        self._queued = False  # `_resume` is scheduled
        self._stalled = False  # the write buffer is above its high-water mark
        self._deaf = False  # reading is paused
        self._ended = False

    def start(self, open_session: Callable[[], Session], process_id: int, data: bytes) -> None:
        """Open the session in a thread, then serve `data` and whatever follows it."""
        self._decoder.feed(data)
        self._reply = self._greet(open_session, process_id)
        self._proceed()

    def cancel(self) -> None:
        if self._session is not None:
            try:
                self._session.cancel()
            except Exception as failure:
                self.end(reportable(failure))

    def end(self, error: Error | None = None) -> None:
        """Hang up, with a FATAL if there is an error, and wind the session down."""
        if self._ended:
            return
        self._ended = True
        if error is not None:
            self.stream.send(error_response(error, severity="FATAL"))
        self.stream.close()
        if self._reply is not None:
            self._keep_cancelling()
        self._wind_down()

    # The transport's calls

    def data_received(self, data: bytes) -> None:
        if self._ended:
            return
        self._decoder.feed(self.stream.receive(data))
        if self._reply is None and not self._queued and not self._stalled:
            self._serve(b"")
        elif self._decoder.backlog > BACKLOG_BYTES:
            self._deaf = True
            self.stream.transport.pause_reading()

    def eof_received(self) -> None:
        self.end()

    def connection_lost(self, exc: Exception | None) -> None:
        self.stream.lost()
        if self._ended:
            self._wind_down()
        else:
            self.end()

    def pause_writing(self) -> None:
        self._stalled = True

    def resume_writing(self) -> None:
        self._stalled = False
        self._queue()

    # On the loop

    def _serve(self, output: bytes) -> None:
        """Answer messages for one turn, behind `output`, in a single write."""
        session, take = self._session, self._decoder.take
        assert session is not None
        try:
            for _ in range(TURN_MESSAGES):
                message = take()
                if message is None:
                    if self._deaf and not self.stream.transport.is_closing():
                        self._deaf = False
                        self.stream.transport.resume_reading()
                    break
                if type(message) is Terminate:
                    self.stream.send(output)
                    self.end()
                    return
                reply = None
                if type(message) is Bind and (rest := self._decoder.rest_of_call(message)):
                    reply = session.call_now(message, rest.described)
                    if reply is not None:
                        self._decoder.discard(rest.size)
                if reply is None and (reply := session.reply_now(message)) is None:
                    self._reply = _chunks(session, message)
                    break
                output += reply
                if len(output) >= BATCH_BYTES:
                    self._queue()
                    break
            else:
                self._queue()
        except Exception as failure:
            self.stream.send(output)
            self.end(reportable(failure))
            return
        self.stream.send(output)
        if self._reply is not None:
            self._proceed()

    def _queue(self) -> None:
        if not self._queued:
            self._queued = True
            self._loop.call_soon(self._resume)

    def _resume(self) -> None:
        self._queued = False
        self._proceed()

    def _proceed(self) -> None:
        if self._ended or self._working or self._stalled or self.stream.transport.is_closing():
            return
        if self._reply is None:
            self._serve(b"")
        else:
            self._dispatch()

    def _dispatch(self) -> None:
        try:
            self._workers.run(self._gather, self._deliver)
        except RuntimeError as failure:  # the system has no thread to spare
            self._reply = None
            self.end(reportable(failure))
        else:
            self._working = True

    def _deliver(self, batch: tuple[bytes, bool, Error | None]) -> None:
        output, finished, error = batch
        self._working = False
        if finished:
            self._reply = None
        if self._ended:
            self._wind_down()
        elif error is not None:
            self.stream.send(output)
            self.end(error)
        elif finished and len(output) < BATCH_BYTES and not self._stalled:
            self._serve(output)  # the answer to a waiting Sync shares its write
        else:
            self.stream.send(output)
            self._proceed()

    def _keep_cancelling(self) -> None:
        """One cancel is not enough: it may come just before the work starts."""
        if self._reply is not None:
            self.cancel()
            self._loop.call_later(RECANCEL_SECONDS, self._keep_cancelling)

    def _wind_down(self) -> None:
        if self._reply is not None and not self._working:
            self._dispatch()  # to close it, which may block
        if self._working:
            return
        session, self._session = self._session, None
        if session is not None:
            try:
                session.close()
            except Exception as failure:
                reportable(failure)
        if not self.stream.connected:
            self._gone()

    # In a worker thread

    def _greet(
        self, open_session: Callable[[], Session], process_id: int
    ) -> Generator[bytes, None, None]:
        self._session = open_session()
        yield self._session.greeting()
        yield frame(b"K", process_id.to_bytes(4) + self.key) + ready_for_query(b"I")

    def _gather(self) -> tuple[bytes, bool, Error | None]:
        """The reply's next batch, whether that finished it, and the error that did."""
        assert self._reply is not None
        batch = bytearray()
        error = None
        try:
            while not self._ended and (chunk := next(self._reply, None)) is not None:
                batch += chunk
                if len(batch) >= BATCH_BYTES:
                    return bytes(batch), False, None
            self._reply.close()
        except BaseException as failure:
            error = reportable(failure)
        return bytes(batch), True, error


def _chunks(session: Session, message: Message) -> Generator[bytes, None, None]:
    """Defers even the call of `reply` to a worker, and can be closed whatever that returns."""
    yield from session.reply(message)
