"""The engine's entry points. Host arrays go in and come out, with a row for each job.

Kernels and optax are imported only when a program has to be built, not when it is in the cache.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import lax

from boxjax._engine.classes import FitClass, lanes_for
from boxjax._engine.jobs import (
    Filtered,
    FilterJob,
    ForecastJob,
    Problem,
    Projected,
    Solution,
    Stopping,
)
from boxjax._engine.programs import Program, in_batches, run
from boxjax._engine.workers import current_device

if TYPE_CHECKING:
    import optax


def minimise(
    problems: Problem[np.ndarray],
    shape: FitClass,
    stopping: Stopping,
    optimiser: "optax.GradientTransformation | None" = None,
) -> Solution[np.ndarray]:
    """Minimise every problem. A loop runs as long as its longest lane, so sort them by length."""
    platform, limits = current_device().platform, jax.tree.map(np.float64, stopping)

    def attempt(divisor: int) -> Solution[np.ndarray]:
        sized = replace(shape, divisor=divisor)

        def build() -> Callable[..., Any]:
            from boxjax._engine.loop import minimise_queue

            return partial(minimise_queue, shape=sized, optimiser=optimiser, platform=platform)

        program = Program("likelihood", (sized, optimiser), build, foreign=optimiser is not None)
        return in_batches(
            problems,
            queue_size(sized),
            sized.lanes(platform),
            lambda batch, count: run(program, batch, count, limits),
        )

    return _within_memory(attempt)


def _within_memory(attempt: Callable[[int], Any]) -> Any:
    """Divide the lanes by more and more, until the device has the memory for them."""
    for divisor in 1, 4, 16, 256:
        try:
            return attempt(divisor)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
    raise MemoryError(
        "The device is out of memory even with few lanes. Free some, or use a smaller model."
    )


def queue_size(shape: FitClass) -> int:
    """How many problems one call of the device takes."""
    return shape.queue_size(current_device().platform)


def run_filter(jobs: FilterJob[np.ndarray]) -> Filtered[np.ndarray]:
    """Filter every job."""

    def build() -> Callable[..., Any]:
        from boxjax._engine.passes import filter_pass

        return filter_pass

    return map_lanes("filter", (), build, jobs)


def project(jobs: ForecastJob[np.ndarray], horizon: int) -> Projected[np.ndarray]:
    """Forecast every job for ``horizon`` steps."""
    capacity = 24 * 4 ** int(np.ceil(np.log2(max(horizon / 24, 1)) / 2))

    def build() -> Callable[..., Any]:
        from boxjax._engine.passes import forecast_pass

        return partial(forecast_pass, horizon=capacity)

    extra = capacity * (jobs.process.state.shape[-1] + 4)
    found = map_lanes("forecast", capacity, build, jobs, extra)
    return Projected(*(x[:, :horizon] for x in found))


def map_lanes(
    name: str, static: Hashable, build: Callable[[], Callable[..., Any]], jobs: Any, extra: int = 0
) -> Any:
    """Apply a kernel to every row of ``jobs``; it needs ``extra`` numbers of memory beside them."""

    doubles, platform = (
        extra + 3 * sum(x[0].size for x in jax.tree.leaves(jobs)),
        current_device().platform,
    )

    def attempt(divisor: int) -> Any:
        lanes = max(lanes_for(doubles, platform) // divisor, 1)
        # A call costs as much as a block of small jobs, so one call takes several.
        blocks = 16 if platform == "cpu" and doubles <= 2**12 else 1
        program = Program(name, (static, lanes), lambda: partial(_in_blocks, build(), lanes))
        return in_batches(jobs, blocks * lanes, lanes, partial(run, program))

    return _within_memory(attempt)


def _in_blocks(kernel: Callable[..., Any], lanes: int, batch: Any, count: jax.Array) -> Any:
    """The kernel on the first ``count`` rows, ``lanes`` at a time, with the lanes as last axis."""
    size, move = len(jax.tree.leaves(batch)[0]), jax.numpy.moveaxis

    def block(i: jax.Array | int) -> Any:
        jobs = jax.tree.map(
            lambda x: move(lax.dynamic_slice_in_dim(x, i * lanes, lanes), 0, -1), batch
        )
        return jax.tree.map(lambda x: move(x, -1, 0), traced(jobs))

    def step(i: jax.Array, whole: Any) -> Any:
        return jax.tree.map(
            lambda x, part: lax.dynamic_update_slice_in_dim(x, part, i * lanes, 0), whole, block(i)
        )

    traced = jax.jit(kernel)  # once, for both the shapes and the loop
    blank = jax.tree.map(
        lambda x: jax.numpy.zeros((size, *x.shape[1:]), x.dtype), jax.eval_shape(block, 0)
    )
    return lax.fori_loop(0, (count + lanes - 1) // lanes, step, blank)
