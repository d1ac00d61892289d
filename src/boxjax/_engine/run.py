"""The engine's entry points. Host arrays go in and come out, with a row for each job.

Kernels and optax are imported only when a program has to be built, not when it is in the cache.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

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
            from boxjax._engine.optimiser import default_optimiser

            chosen = optimiser or default_optimiser()
            return partial(minimise_queue, shape=sized, optimiser=chosen, platform=platform)

        program = Program("likelihood", (sized, optimiser), build, foreign=optimiser is not None)
        return in_batches(
            problems,
            queue_size(sized),
            sized.lanes(platform),
            lambda batch, count: run(program, batch, np.int32(count), limits),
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

    def build_batched() -> Callable[..., Any]:
        kernel = build()

        def batched(batch: Any) -> Any:
            result = kernel(jax.tree.map(lambda x: jax.numpy.moveaxis(x, 0, -1), batch))
            return jax.tree.map(lambda x: jax.numpy.moveaxis(x, -1, 0), result)

        return batched

    doubles = extra + 3 * sum(x[0].size for x in jax.tree.leaves(jobs))
    program = Program(name, static, build_batched)
    lanes = lanes_for(doubles, current_device().platform)

    def attempt(divisor: int) -> Any:
        size = max(lanes // divisor, 1)
        return in_batches(jobs, size, size, lambda batch, _: run(program, batch))

    return _within_memory(attempt)
