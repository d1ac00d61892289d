"""The client for asyncio."""

import asyncio
import contextvars
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self, TypeVar

from boxjax._api.backtest import Backtest
from boxjax._api.client import IN_FLIGHT, Client
from boxjax._api.fit import Fit
from boxjax._api.forecast import Forecast
from boxjax._client.transport import Cancellation, cancellation

Result = TypeVar("Result")

_CALLS_AT_ONCE = 256


class AsyncClient:
    """`Client` with the same arguments and awaitable methods.

    Calls run on threads, so that converting a large panel never holds up the event loop.
    Cancelling a task cancels its work on the service.

    Args:
        *arguments, **options: As in `Client`.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._client = Client(*arguments, **options)
        self._pool = ThreadPoolExecutor(_CALLS_AT_ONCE, "boxjax-client")

    async def close(self) -> None:
        """End the connections. Leaving an ``async with`` block does the same."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        await asyncio.to_thread(self._client.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, method: Callable[..., Result], arguments: tuple, options: dict) -> Result:
        handle = Cancellation()
        context = contextvars.copy_context()
        context.run(cancellation.set, handle)
        call = partial(context.run, method, *arguments, **options)
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, call)
        except asyncio.CancelledError:
            handle.cancel()
            raise

    async def fit(self, *arguments: Any, **options: Any) -> Fit:
        """`Client.fit`, to be awaited.

        Args:
            *arguments, **options: As in `Client.fit`.
        """
        return await self._run(self._client.fit, arguments, {"progress": False} | options)

    async def forecast(self, *arguments: Any, **options: Any) -> Forecast:
        """`Client.forecast`, to be awaited.

        Args:
            *arguments, **options: As in `Client.forecast`.
        """
        return await self._run(self._client.forecast, arguments, {"progress": False} | options)

    async def update(self, *arguments: Any, **options: Any) -> Fit:
        """`Client.update`, to be awaited.

        Args:
            *arguments, **options: As in `Client.update`.
        """
        return await self._run(self._client.update, arguments, options)

    async def backtest(self, *arguments: Any, **options: Any) -> Backtest:
        """`Client.backtest`, to be awaited.

        Args:
            *arguments, **options: As in `Client.backtest`.
        """
        return await self._run(self._client.backtest, arguments, {"progress": False} | options)

    async def iter_forecasts(
        self, sources: Iterable[Any] | AsyncIterable[Any], horizon: int, **options: Any
    ) -> AsyncIterator[Forecast]:
        """`forecast` for each item in turn, with a few under way.

        Args:
            sources: Fits or data, from an iterable that may be asynchronous and endless.
            horizon, **options: As in `Client.forecast`, the same for every item.
        """
        ready: asyncio.Queue[asyncio.Task[Forecast] | None] = asyncio.Queue()
        room = asyncio.Semaphore(IN_FLIGHT)

        async def feed() -> None:
            try:
                async for source in _asynchronous(sources):
                    await room.acquire()
                    ready.put_nowait(asyncio.create_task(self.forecast(source, horizon, **options)))
            finally:
                ready.put_nowait(None)

        feeder = asyncio.create_task(feed())
        try:
            while (task := await ready.get()) is not None:
                yield await task
                room.release()
            await feeder
        finally:
            feeder.cancel()
            while not ready.empty():
                if (task := ready.get_nowait()) is not None:
                    task.cancel()


async def _asynchronous(items: Iterable[Any] | AsyncIterable[Any]) -> AsyncIterator[Any]:
    if isinstance(items, AsyncIterable):
        async for item in items:
            yield item
    else:
        for item in items:
            yield item
