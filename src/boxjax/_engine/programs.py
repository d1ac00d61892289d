"""Compiles each program once per device, and runs it on host arrays."""

import math
import threading
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.stages import Compiled

from boxjax._engine import cache
from boxjax._engine.workers import before_compiling, checkpoint, current_device

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls cannot sit in a native function
}

_lock = threading.Lock()
_slots: OrderedDict[Hashable, "_Slot"] = OrderedDict()

#: How many programs of each name this process has loaded or compiled, and how many compiled.
prepared: Counter[str] = Counter()
compiled: Counter[str] = Counter()
#: Jobs run, and the lanes that were there for them.
lane_use: Counter[str] = Counter()
#: One entry for each compilation now under way.
compiling: list[str] = []


class TooManyCompilations(RuntimeError):
    """The `allowance` is used up."""


@dataclass
class Allowance:
    """How many programs stay in memory, and how many may be compiled in any hour."""

    kept: int = 128
    per_hour: float = math.inf
    recent: deque[float] = field(default_factory=deque)

    def spend(self) -> None:
        with _lock:
            while self.recent and self.recent[0] < time.monotonic() - 3600:
                self.recent.popleft()
            if len(self.recent) >= self.per_hour:
                raise TooManyCompilations(
                    "This request needs a new program, and the server has compiled its limit for "
                    "this hour. Use a model that it already serves, or try again later."
                )
            self.recent.append(time.monotonic())


allowance = Allowance()


class Program(NamedTuple):
    """A function to compile, identified without building it."""

    name: str
    static: Hashable  # with the name and the arguments' shapes, determines the function
    build: Callable[[], Callable[..., Any]]
    foreign: bool = (
        False  # holds a caller's code, which may use any operation and has no stable key
    )


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.executable: Compiled | None = None


def run(program: Program, *arguments: Any) -> Any:
    """Call ``program`` in float64 on this thread's device; NumPy arrays in and out."""
    device = current_device()
    checkpoint()
    with jax.enable_x64(True), jax.default_device(device):
        return jax.tree.map(np.asarray, _executable(program, arguments, device)(*arguments)[0])


def _executable(program: Program, arguments: Any, device: jax.Device) -> Compiled:
    shapes = tuple((x.shape, x.dtype.str) for x in jax.tree.leaves(arguments))
    key = program.name, program.static, shapes
    with _lock:
        slot = _slots.setdefault((key, device), _Slot())
        _slots.move_to_end((key, device))
        if len(_slots) > allowance.kept:
            _slots.popitem(last=False)
    if slot.lock.locked() and slot.executable is None:
        before_compiling()
    with slot.lock:
        if slot.executable is None:
            found = None if program.foreign else cache.load(repr(key), device)
            if found is None:
                before_compiling()
                found = _compile(program, arguments, device)
                if not program.foreign:
                    cache.store(repr(key), device, found)
            slot.executable = found
            prepared[program.name] += 1
        return slot.executable


def _compile(program: Program, arguments: Any, device: jax.Device) -> Compiled:
    allowance.spend()
    compiling.append(program.name)
    try:
        function, on_cpu = program.build(), device.platform == "cpu"
        wrap = _as_one_kernel if on_cpu and not program.foreign else _as_it_is
        place = jax.sharding.SingleDeviceSharding(device)
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            lowered = jax.jit(wrap(function), in_shardings=place, out_shardings=place).lower(
                *arguments
            )
        executable = lowered.compile(_CPU_OPTIONS if on_cpu else None)
        compiled[program.name] += 1
        return executable
    finally:
        compiling.remove(program.name)


def _as_it_is(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: (function(*arguments), None)


def _as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """XLA's CPU runtime dispatches each operation of each loop step by itself. This has it compile
    the whole program into one native function instead, as it does unasked for tiny loops."""

    def using_everything(*arguments: Any) -> tuple[Any, jax.Array]:
        # That compiler aborts the process on an argument that its simplifier has left unused.
        corners = [x.ravel()[:1].astype(float).sum() for x in jax.tree.leaves(arguments)]
        return function(*arguments), sum(corners[1:], corners[0])

    return xla_metadata_call(using_everything, xla_cpu_small_call="true", inlineable="false")


def _padded(x: np.ndarray, size: int, spare: int) -> np.ndarray:
    """``size`` rows: those of ``x``, then ``spare`` of zeros, then whatever the memory held."""
    # A CPU device uses memory aligned to 64 bytes in place, and copies any other.
    raw = np.empty(size * x[:1].nbytes + 64, np.uint8)
    out = np.ndarray((size, *x.shape[1:]), x.dtype, raw.data, -raw.ctypes.data % 64)
    out[: len(x)], out[len(x) : len(x) + spare] = x, 0
    return out


def in_batches(rows: Any, size: int, lanes: int, call: Callable[[Any, Any], Any]) -> Any:
    """Apply ``call(batch, count)`` to batches of exactly ``size`` rows, and join the results.

    Idle lanes may work on the rows that follow the ``count``, but no further than ``lanes``.
    """
    leaves, tree = jax.tree.flatten(rows)
    total, results = len(leaves[0]), []
    lane_use.update(jobs=total, room=-(-total // lanes) * lanes)
    for start in range(0, total, size):
        count = min(size, total - start)
        batch = jax.tree.unflatten(
            tree, [_padded(x[start : start + size], size, lanes) for x in leaves]
        )
        results.append(jax.tree.map(lambda x, end=count: x[:end], call(batch, np.int32(count))))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)
