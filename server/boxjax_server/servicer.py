"""The RPCs: decoding, admission, flow control and status codes."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import grpc
import numpy as np

from boxjax._base.errors import UsageError
from boxjax._engine.programs import TooManyCompilations
from boxjax._engine.workers import worker_count
from boxjax_server import telemetry, work
from boxjax_server.batcher import Batcher, Full
from boxjax_server.settings import Settings
from boxjax_server.work import Work

Decoder = Callable[[Any], Work]

# What one stream may have accepted and not yet read the answers to.
_WINDOW_REQUESTS, _WINDOW_BYTES, _WINDOW_SECONDS = 256, 2**24, 4.0  # the last for each thread
_LARGE = 2**15  # bytes, from which converting a message leaves the event loop


class Refusal(Exception):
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


async def _convert(large: bool, function: Callable[[Any], Any], argument: Any) -> Any:
    def quietly() -> Any:
        with np.errstate(all="ignore"):
            return function(argument)

    return await asyncio.to_thread(quietly) if large else quietly()


class Servicer:
    """Has a method for each RPC of ``ForecastService``."""

    def __init__(self, settings: Settings, batcher: Batcher, metrics: telemetry.Metrics) -> None:
        self._settings, self._batcher, self._metrics = settings, batcher, metrics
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
        self, method: str, decode: Decoder, request: Any, wait: bool
    ) -> tuple[asyncio.Task[Any], float]:
        """A task that gives the response, and the share of a stream's window that it takes."""
        began, size, request_id = time.monotonic(), request.ByteSize(), request.request_id
        try:
            job: Work = await _convert(size > _LARGE, decode, request)
            seconds, most = float(job.seconds.sum()), self._settings.max_request_seconds
            if seconds > most:
                raise UsageError(
                    f"It is estimated at {seconds:,.0f} core-seconds, and the limit is {most:g}. "
                    "Send "
                    "fewer or shorter series, or a smaller model"
                )
        except ValueError as error:
            # Status details travel in a header, which has little room.
            message = f"Request {request_id[:60]!r}: {str(error).rstrip('.')[:600]}."
            raise Refusal(grpc.StatusCode.INVALID_ARGUMENT, message) from None
        size = max(size, job.answer_bytes)
        running = await self._batcher.accept(job, size, wait)

        async def respond() -> Any:
            found = await running
            response, statuses = await _convert(size > _LARGE, job.respond, found)
            response.request_id = request_id
            self._metrics.answered(method, statuses, time.monotonic() - began)
            return response

        task = asyncio.create_task(respond())
        task.add_done_callback(lambda _: running.cancel())
        return task, max(
            1 / _WINDOW_REQUESTS, size / _WINDOW_BYTES, seconds / _WINDOW_SECONDS / worker_count()
        )

    async def _refuse(self, method: str, error: BaseException, context: Any) -> None:
        refusal = _refusal(error)
        self._metrics.refused(method, refusal.code)
        await context.abort(refusal.code, str(refusal))

    def _unary(self, method: str, decode: Decoder) -> Callable[..., Awaitable[Any]]:
        async def handle(request: Any, context: Any) -> Any:
            try:
                task, _ = await self._accept(method, decode, request, wait=False)
                return await task
            except Exception as error:
                await self._refuse(method, error, context)

        return handle

    def _streaming(self, method: str, decode: Decoder) -> Callable[..., Awaitable[None]]:
        async def handle(requests: AsyncIterator[Any], context: Any) -> None:
            stream = _Stream(lambda request: self._accept(method, decode, request, wait=True))
            if error := await stream.serve(requests, context, self.draining):
                await self._refuse(method, error, context)

        return handle


class _Stream:
    """Reads while there is room in its window, and writes each response when it is ready."""

    def __init__(self, accept: Callable[[Any], Awaitable[tuple[asyncio.Task[Any], float]]]) -> None:
        self._accept = accept
        self._unsent: dict[asyncio.Task[Any], float] = {}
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
        reader, drain = (
            asyncio.create_task(self._read(requests)),
            asyncio.create_task(draining.wait()),
        )
        reader.add_done_callback(self._done.put_nowait)
        drain.add_done_callback(lambda _: reader.cancel())
        error, reading = None, True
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
