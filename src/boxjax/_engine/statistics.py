"""Batched statistics and linear filters, on host arrays with a row for each series."""

from collections.abc import Callable
from typing import Any

import numpy as np

from boxjax._engine.classes import Slots
from boxjax._engine.run import map_lanes

Kernel = Callable[..., Any]


def _rung(size: int) -> int:
    return max(8, 1 << int(size - 1).bit_length())


def _widened(x: np.ndarray, size: int) -> np.ndarray:
    return np.pad(x, [(0, 0), (0, size - x.shape[1])])


def seasonal_strength(values: np.ndarray, length: np.ndarray, period: int) -> np.ndarray:
    """For each row, the STL strength and the variance about the trend."""

    def build() -> Kernel:
        from boxjax._kernels import stl

        return lambda job: stl.seasonal_strength(job[0], job[1], period)

    return map_lanes("stl", period, build, (values, length.astype(np.int32)), 10 * values.shape[1])


def autoregressions(values: np.ndarray, length: np.ndarray, order: int, burg: bool) -> np.ndarray:
    """For each row of centred ``values``, the partial autocorrelations at lags 1 to ``order``."""
    size = _rung(order)

    def build() -> Kernel:
        from boxjax._kernels import sample

        return lambda job: (sample.burg if burg else sample.yule_walker)(job[0], job[1], size)

    jobs = values, length.astype(np.int32)
    return map_lanes("partials", (size, burg), build, jobs, 4 * values.shape[1])[:, :order]


def autocovariances(ar: np.ndarray, ma: np.ndarray, count: int) -> np.ndarray:
    """Theoretical autocovariances from whole polynomials, at lags 0 to ``count - 1``."""
    size, terms = _rung(max(ar.shape[1], ma.shape[1])), _rung(max(count, 64))

    def build() -> Kernel:
        from boxjax._kernels.autocovariance import autocovariance, polynomial_autocovariance

        return lambda job: autocovariance(job[0], polynomial_autocovariance(job[1]), terms)

    jobs = _widened(ar, size), _widened(ma, size)
    return map_lanes("autocovariance", terms, build, jobs, terms + size * size)[:, :count]


def partial_autocorrelations(acvf: np.ndarray) -> np.ndarray:
    """Durbin-Levinson for each row of autocovariances."""

    def build() -> Kernel:
        from boxjax._kernels.autocovariance import partial_autocorrelations

        return partial_autocorrelations

    count = acvf.shape[1]
    return map_lanes("levinson", (), build, _widened(acvf, _rung(max(count, 64))))[:, : count - 1]


def linear_filter(
    numerator: np.ndarray, denominator: np.ndarray, values: np.ndarray, skip: np.ndarray
) -> np.ndarray:
    """``numerator(B) / denominator(B)`` applied to each row from rest, its first ``skip`` zero."""

    def build() -> Kernel:
        from boxjax._kernels.css import conditional_residuals

        return lambda job: conditional_residuals(job[0], job[1], job[2][:, None], job[3])[:, 0]

    size = _rung(max(numerator.shape[1], denominator.shape[1]))
    padded = _widened(values, _rung(values.shape[1]))
    jobs = _widened(numerator, size), _widened(denominator, size), padded, skip.astype(np.int32)
    return map_lanes("linear_filter", (), build, jobs)[:, : values.shape[1]]


def conditional_jacobian(
    params: np.ndarray, values: np.ndarray, skip: np.ndarray, slots: Slots
) -> tuple[np.ndarray, np.ndarray]:
    """Conditional residuals (rows, n), and their derivatives (rows, width, n) by each slot."""

    def build() -> Kernel:
        import jax

        from boxjax._engine.objectives import expand
        from boxjax._kernels.css import conditional_residuals

        def one(x: jax.Array, y: jax.Array, first: jax.Array) -> tuple[jax.Array, jax.Array]:
            def residuals(x: jax.Array) -> jax.Array:
                model = expand([x[part] for part in slots.parts], slots.period)
                return conditional_residuals(model.ar, model.ma, y[:, None], first)[:, 0]

            return residuals(x), jax.jacfwd(residuals)(x).T

        return lambda job: jax.vmap(one, -1, -1)(*job)

    jobs = params, values, skip.astype(np.int32)
    return map_lanes("jacobian", slots, build, jobs, 2 * values.shape[1] * slots.width)
