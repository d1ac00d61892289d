"""One driver thread for each core, or two for each accelerator, and the device that each uses."""

import contextlib
import contextvars
import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from boxjax._base.errors import UsageError

A = TypeVar("A")
B = TypeVar("B")

_local = threading.local()


def current_device() -> jax.Device:
    """The device of this driver thread; the first one on any other thread."""
    return getattr(_local, "device", None) or jax.local_devices()[0]


@functools.cache
def worker_count() -> int:
    """``BOXJAX_THREADS``, or what keeps all the hardware busy."""
    if named := os.environ.get("BOXJAX_THREADS"):
        if not named.isdigit() or int(named) < 1:
            raise UsageError(f"BOXJAX_THREADS must be a whole number from 1 up, not {named!r}.")
        return int(named)
    devices = jax.local_devices()
    if devices[0].platform != "cpu":
        return 2 * len(devices)  # one prepares on the host while the other's program runs
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, len(devices))


def driver_threads(count: int, name: str) -> ThreadPoolExecutor:
    """Threads that take the devices in turn. On them, `spread` runs its tasks in place."""
    devices = itertools.cycle(jax.local_devices())

    def claim_device() -> None:
        _local.device = next(devices)

    return ThreadPoolExecutor(count, name, claim_device)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Before, it hands
    # each chunk's arrays back to the system, and every page of the next chunk's is a fault.
    np.empty(30 * 2**20, np.uint8)
    return driver_threads(worker_count(), "boxjax")


class Abandoned(Exception):
    """Nobody waits for this work any more."""


def abandonable(function: Callable[[A], B], task: A, abandoned: Callable[[], bool]) -> B:
    """Run the task on this thread, and stop before the next program once it is ``abandoned``."""
    _local.abandoned = abandoned
    try:
        return function(task)
    finally:
        del _local.abandoned


def checkpoint() -> None:
    if hasattr(_local, "abandoned") and _local.abandoned():
        raise Abandoned


class _Cold(Exception):
    pass


def before_compiling() -> None:
    if getattr(_local, "impatient", False):
        raise _Cold


def side_by_side(function: Callable[[A], B], tasks: Sequence[A]) -> list[B]:
    """``map`` on this thread, but the tasks that must compile first do so at the same time."""
    if len(tasks) < 2 or worker_count() < 2:
        return [function(task) for task in tasks]
    results: dict[int, B] = {}
    _local.impatient = True
    try:
        for i, task in enumerate(tasks):
            with contextlib.suppress(_Cold):
                results[i] = function(task)
    finally:
        _local.impatient = False
    if cold := [i for i in range(len(tasks)) if i not in results]:
        own = dict(vars(_local))
        with ThreadPoolExecutor(
            worker_count() + 1, "boxjax-cold", lambda: vars(_local).update(own)
        ) as pool:
            running = {
                i: pool.submit(contextvars.copy_context().run, function, tasks[i]) for i in cold
            }
            results |= {i: future.result() for i, future in running.items()}
    return [results[i] for i in range(len(tasks))]


def parallelism() -> int:
    """How many of the tasks that this thread spreads run at once."""
    return 1 if hasattr(_local, "device") else worker_count()


def spread(function: Callable[[A], B], tasks: Iterable[A]) -> Iterator[B]:
    """``map`` on the driver threads. Few tasks wait at a time, so callers share the threads."""
    if hasattr(_local, "device"):
        yield from map(function, tasks)
        return
    waiting: deque[Future[B]] = deque()
    over = threading.Event()
    try:
        for task in tasks:
            waiting.append(_pool().submit(abandonable, function, task, over.is_set))
            if len(waiting) >= 2 * worker_count():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        over.set()
        for future in waiting:
            future.cancel()
