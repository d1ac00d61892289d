"""The RPCs: decoding, admission, flow control and status codes."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, NamedTuple

import grpc
import numpy as np

from boxjax._base.errors import UsageError
from boxjax._engine.programs import TooManyCompilations
from boxjax_server import telemetry, work
from boxjax_server.batcher import Batcher, Full
from boxjax_server.settings import Settings
from boxjax_server.work import Work

Decoder = Callable[[Any], Work]

# What one stream may have accepted and not yet read the answers to.
_WINDOW_REQUESTS = 256
_WINDOW_BYTES = 2**24
_WINDOW_SECONDS = 4.0  # estimated, for each core

_LARGE = 2**15  # bytes, from which converting a message leaves the event loop
# Status details travel in a header, which has little room.
_LONGEST_QUOTED_ID = 60
_LONGEST_CAUSE = 600


class _Accepted(NamedTuple):
    response: asyncio.Task[Any]
    share_of_window: float


class Refusal(Exception):
    """Ends a call with this status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def _refusal(error: BaseException) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, Full):
        message = "The server's queue is full. Try again later, or use a stream, which waits."
        return Refusal(grpc.StatusCode.RESOURCE_EXHAUSTED, message)
    if isinstance(error, TooManyCompilations | MemoryError):
        return Refusal(grpc.StatusCode.RESOURCE_EXHAUSTED, str(error))
    telemetry.log_failure(error)
    return Refusal(
        grpc.StatusCode.INTERNAL, f"The server failed with {type(error).__name__}; see its log."
    )


async def _convert(size: int, function: Callable[[Any], Any], argument: Any) -> Any:
    """Decode or encode a message of that many bytes."""

    def quietly() -> Any:
        with np.errstate(all="ignore"):
            return function(argument)

    return await asyncio.to_thread(quietly) if size > _LARGE else quietly()


class Servicer:
    """Has a method for each RPC of ``ForecastService``."""

    def __init__(self, settings: Settings, batcher: Batcher, metrics: telemetry.Metrics) -> None:
        self._settings = settings
        self._batcher = batcher
        self._metrics = metrics
        self.draining = asyncio.Event()
        decoders: dict[str, Decoder] = {
            "Fit": work.fit,
            "Forecast": work.forecast,
            "Update": work.update,
            "Backtest": work.backtest,
        }
        for name, decode in decoders.items():
            setattr(self, name, self._streaming(name, decode))
            setattr(self, f"{name}Once", self._unary(f"{name}Once", decode))

    async def _accept(
        self, method: str, decode: Decoder, request: Any, may_wait: bool
    ) -> _Accepted:
        began = time.monotonic()
        request_id = request.request_id
        size = request.ByteSize()
        try:
            job: Work = await _convert(size, decode, request)
            seconds = self._checked_seconds(job)
        except UsageError as error:
            cause = str(error).rstrip(".")[:_LONGEST_CAUSE]
            message = f"Request {request_id[:_LONGEST_QUOTED_ID]!r}: {cause}."
            raise Refusal(grpc.StatusCode.INVALID_ARGUMENT, message) from None
        size = max(size, job.answer_bytes)
        running = await self._batcher.accept(job, size, may_wait)

        async def respond() -> Any:
            response, statuses = await _convert(size, job.respond, await running)
            response.request_id = request_id
            self._metrics.answered(method, statuses, time.monotonic() - began)
            return response

        responding = asyncio.create_task(respond())
        responding.add_done_callback(lambda _: running.cancel())
        share = max(
            1 / _WINDOW_REQUESTS,
            size / _WINDOW_BYTES,
            seconds / (_WINDOW_SECONDS * self._batcher.cores),
        )
        return _Accepted(responding, share)

    def _checked_seconds(self, job: Work) -> float:
        seconds = float(job.seconds.sum())
        most = self._settings.max_request_seconds
        if seconds > most:
            raise UsageError(
                f"It is estimated at {seconds:,.0f} core-seconds, and the limit is {most:g}. "
                "Send fewer or shorter series, or a smaller model"
            )
        return seconds

    async def _refuse(self, method: str, error: BaseException, context: Any) -> None:
        refusal = _refusal(error)
        self._metrics.refused(method, refusal.code)
        await context.abort(refusal.code, str(refusal))

    def _unary(self, method: str, decode: Decoder) -> Callable[..., Awaitable[Any]]:
        async def handle(request: Any, context: Any) -> Any:
            try:
                accepted = await self._accept(method, decode, request, may_wait=False)
                return await accepted.response
            except Exception as error:
                await self._refuse(method, error, context)

        return handle

    def _streaming(self, method: str, decode: Decoder) -> Callable[..., Awaitable[None]]:
        async def handle(requests: AsyncIterator[Any], context: Any) -> None:
            stream = _Stream(lambda request: self._accept(method, decode, request, may_wait=True))
            if error := await stream.serve(requests, context, self.draining):
                await self._refuse(method, error, context)

        return handle


class _Stream:
    """Reads while there is room in its window, and writes each response when it is ready."""

    def __init__(self, accept: Callable[[Any], Awaitable[_Accepted]]) -> None:
        self._accept = accept
        self._unsent: dict[asyncio.Task[Any], float] = {}  # with their shares of the window
        self._done: asyncio.Queue[asyncio.Task[Any]] = asyncio.Queue()
        self._sent = asyncio.Event()

    async def _read(self, requests: AsyncIterator[Any]) -> None:
        async for request in requests:
            task, share = await self._accept(request)
            self._unsent[task] = share
            task.add_done_callback(self._done.put_nowait)
            while sum(self._unsent.values()) >= 1:
                self._sent.clear()
                await self._sent.wait()

    async def serve(
        self, requests: AsyncIterator[Any], context: Any, draining: asyncio.Event
    ) -> BaseException | None:
        """Answer everything that was accepted. Returns why the call must then fail, if it must."""
        reader = asyncio.create_task(self._read(requests))
        drain = asyncio.create_task(draining.wait())
        reader.add_done_callback(self._done.put_nowait)
        drain.add_done_callback(lambda _: reader.cancel())
        error = None
        reading = True
        try:
            while reading or self._unsent:
                task = await self._done.get()
                if task is reader:
                    reading = False
                    stopped = Refusal(grpc.StatusCode.UNAVAILABLE, "The server is shutting down.")
                    error = error or (stopped if reader.cancelled() else reader.exception())
                    continue
                if task.exception() is None:
                    await context.write(task.result())
                else:
                    error = error or task.exception()
                    reader.cancel()
                del self._unsent[task]
                self._sent.set()
            return error
        finally:
            for task in reader, drain, *self._unsent:
                task.cancel()
