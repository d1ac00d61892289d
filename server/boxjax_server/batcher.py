"""Runs the work of all callers in shared batches, from bounded queues.

Small work of each kind, and bulk work, have queues and threads of their own. So a long job, a
search or a compilation only ever competes with other work for the processor, never for a turn.
"""

import asyncio
from collections import Counter, deque
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from boxjax._base.columnar import join
from boxjax._engine import workers
from boxjax._wire import cost
from boxjax_server.work import Inputs, Work

_BULK = 0.1  # estimated seconds, from which a request is bulk work
_SLICE = 1.5  # estimated seconds of one bulk batch
_SMALL_BATCH = 0.3
# So that a queue's limit in seconds also bounds its memory and its number of requests.
_SECONDS_PER_BYTE, _SECONDS_PER_REQUEST = 3e-8, 1e-3


class Full(Exception):
    """A queue has no room."""


@dataclass(eq=False)
class _Piece:
    work: Work
    inputs: Inputs
    seconds: float
    arrived: float
    result: asyncio.Future[Any]
    alone: bool = False


class Queue:
    """Pieces of work, batched by key in order of arrival."""

    def __init__(
        self, name: str, threads: int, per_key: int, batch: float, limit: float, wait: float
    ) -> None:
        self._pool = workers.driver_threads(threads, f"boxjax-{name}")
        self._threads, self._per_key, self._batch, self._limit, self._wait = (
            threads,
            per_key,
            batch,
            limit,
            wait,
        )
        self._pieces: deque[_Piece] = deque()
        self._running: Counter[Any] = Counter()
        self._turnstile, self._freed = asyncio.Lock(), asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self.seconds = 0.0
        self.requests = 0

    async def admit(self, seconds: float, wait: bool) -> None:
        """Reserve room, in order of arrival. An empty queue takes work of any size."""

        def crowded() -> bool:
            return self.requests > 0 and self.seconds + seconds > self._limit

        if not wait and (crowded() or self._turnstile.locked()):
            raise Full
        async with self._turnstile:
            while crowded():
                self._freed.clear()
                await self._freed.wait()
            self.seconds, self.requests = self.seconds + seconds, self.requests + 1

    def release(self, seconds: float) -> None:
        self.requests -= 1
        self.seconds = self.seconds - seconds if self.requests else 0.0
        self._freed.set()

    async def run(self, work: Work) -> Any:
        """The work's result. Cancelling this drops what has not run, and stops what runs alone."""
        loop, parts = asyncio.get_running_loop(), cost.runs(work.seconds / self._batch)
        pieces = [
            _Piece(
                work,
                work.inputs if len(parts) == 1 else work.inputs.take(rows),
                float(work.seconds[rows].sum()),
                loop.time(),
                loop.create_future(),
            )
            for rows in parts
        ]
        self._pieces += pieces
        self._dispatch()
        try:
            return join(await asyncio.gather(*(piece.result for piece in pieces)))
        finally:
            for piece in pieces:
                piece.result.cancel()
            if any(piece.result.cancelled() for piece in pieces):
                self._pieces = deque(piece for piece in self._pieces if not piece.result.done())

    def _dispatch(self) -> None:
        loop = asyncio.get_running_loop()
        while self._running.total() < self._threads:
            first = next(
                (x for x in self._pieces if self._running[x.work.key] < self._per_key), None
            )
            if first is None:
                return
            if (due := first.arrived + self._wait) > loop.time():
                if self._timer is not None:
                    self._timer.cancel()
                self._timer = loop.call_at(due, self._dispatch)
                return
            batch = self._take(first)
            self._running[first.work.key] += 1
            running = loop.run_in_executor(
                self._pool, workers.abandonable, _run_together, batch, partial(_all_done, batch)
            )
            running.add_done_callback(partial(self._finished, batch))

    def _take(self, first: _Piece) -> list[_Piece]:
        batch, room, left = [first], self._batch - first.seconds, deque[_Piece]()
        for piece in self._pieces:
            if piece is first:
                continue
            if (
                piece.seconds <= room
                and not (first.alone or piece.alone)
                and piece.work.key == first.work.key
            ):
                batch.append(piece)
                room -= piece.seconds
            else:
                left.append(piece)
        self._pieces = left
        return batch

    def _finished(self, batch: list[_Piece], running: asyncio.Future[list[Any]]) -> None:
        self._running -= Counter([batch[0].work.key])
        error = asyncio.CancelledError() if running.cancelled() else running.exception()
        for i, piece in enumerate(batch):
            if piece.result.done():
                continue
            if error is None:
                piece.result.set_result(running.result()[i])
            elif len(batch) == 1:
                piece.result.set_exception(error)
            else:  # so that only the caller who caused it fails
                piece.alone = True
                self._pieces.appendleft(piece)
        self._dispatch()

    def close(self) -> None:
        self._pieces.clear()
        self._pool.shutdown(wait=False, cancel_futures=True)


def _all_done(batch: list[_Piece]) -> bool:
    return all(piece.result.done() for piece in batch)


def _run_together(batch: list[_Piece]) -> list[Any]:
    result = batch[0].work.run(join([piece.inputs for piece in batch]))
    if len(batch) == 1:
        return [result]
    ends = np.cumsum([len(piece.inputs) for piece in batch])
    return [result.take(rows) for rows in np.split(np.arange(ends[-1]), ends[:-1])]


class Batcher:
    def __init__(self, queue_seconds: float, wait: float) -> None:
        count = workers.worker_count()
        limit = queue_seconds * count
        # Spare threads, since one that compiles serves nobody else for seconds.
        self.queues = {
            kind: Queue(kind, 2 * count + 2, max(count // 2, 1), _SMALL_BATCH, limit, wait)
            for kind in ("stored", "fixed", "automatic")
        }
        self.queues["bulk"] = Queue("bulk", count + 1, count, _SLICE, limit, 0)
        self.queues["stored_bulk"] = Queue("stored-bulk", count, count, _SLICE, limit, 0)

    async def accept(self, work: Work, size: int, wait: bool) -> asyncio.Task[Any]:
        """Queue the work as soon as there is room; without ``wait``, now or never."""
        seconds = float(work.seconds.sum())
        bulk = "stored_bulk" if work.kind == "stored" else "bulk"
        queue = self.queues[bulk if seconds > _BULK else work.kind]
        seconds = max(seconds, size * _SECONDS_PER_BYTE) + _SECONDS_PER_REQUEST
        await queue.admit(seconds, wait)
        task = asyncio.create_task(queue.run(work))
        task.add_done_callback(lambda _: queue.release(seconds))
        return task

    def close(self) -> None:
        for queue in self.queues.values():
            queue.close()
