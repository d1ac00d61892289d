"""Batched statistics and linear filters, on host arrays with a row for each series."""

import numpy as np

from boxjax._engine.classes import Slots
from boxjax._engine.engine import Engine
from boxjax._engine.programs import Kernel

# Sizes are rounded up to powers of two, from these, so that few programs are compiled.
_SMALLEST_SIZE = 8
_FEWEST_LAGS = 64


def _rounded_up(size: int) -> int:
    return max(_SMALLEST_SIZE, 1 << int(size - 1).bit_length())


def _widened(rows: np.ndarray, size: int) -> np.ndarray:
    return np.pad(rows, [(0, 0), (0, size - rows.shape[1])])


def seasonal_strength(
    engine: Engine, values: np.ndarray, length: np.ndarray, period: int
) -> np.ndarray:
    """For each row, the STL strength and the variance about the trend."""

    def build() -> Kernel:
        from boxjax._kernels import stl

        return lambda job: stl.seasonal_strength(job[0], job[1], period)

    jobs = values, length.astype(np.int32)
    return engine.map_lanes("stl", period, build, jobs, scratch=10 * values.shape[1])


def autoregressions(
    engine: Engine, values: np.ndarray, length: np.ndarray, order: int, burg: bool
) -> np.ndarray:
    """For each row of centred ``values``, the partial autocorrelations at lags 1 to ``order``."""
    size = _rounded_up(order)

    def build() -> Kernel:
        from boxjax._kernels import sample

        estimator = sample.burg if burg else sample.yule_walker
        return lambda job: estimator(job[0], job[1], size)

    jobs = values, length.astype(np.int32)
    partials = engine.map_lanes("partials", (size, burg), build, jobs, scratch=4 * values.shape[1])
    return partials[:, :order]


def autocovariances(engine: Engine, ar: np.ndarray, ma: np.ndarray, count: int) -> np.ndarray:
    """Theoretical autocovariances from whole polynomials, at lags 0 to ``count - 1``."""
    size = _rounded_up(max(ar.shape[1], ma.shape[1]))
    lags = _rounded_up(max(count, _FEWEST_LAGS))

    def build() -> Kernel:
        from boxjax._kernels.autocovariance import autocovariance, polynomial_autocovariance

        return lambda job: autocovariance(job[0], polynomial_autocovariance(job[1]), lags)

    jobs = _widened(ar, size), _widened(ma, size)
    acvf = engine.map_lanes("autocovariance", lags, build, jobs, scratch=lags + size * size)
    return acvf[:, :count]


def partial_autocorrelations(engine: Engine, acvf: np.ndarray) -> np.ndarray:
    """Durbin-Levinson for each row of autocovariances."""

    def build() -> Kernel:
        from boxjax._kernels.autocovariance import partial_autocorrelations

        return partial_autocorrelations

    count = acvf.shape[1]
    jobs = _widened(acvf, _rounded_up(max(count, _FEWEST_LAGS)))
    return engine.map_lanes("levinson", (), build, jobs)[:, : count - 1]


def linear_filter(
    engine: Engine,
    numerator: np.ndarray,
    denominator: np.ndarray,
    values: np.ndarray,
    skip: np.ndarray,
) -> np.ndarray:
    """``numerator(B) / denominator(B)`` applied to each row from rest, its first ``skip`` zero."""

    def build() -> Kernel:
        from boxjax._kernels.css import conditional_residuals

        return lambda job: conditional_residuals(job[0], job[1], job[2][:, None], job[3])[:, 0]

    size = _rounded_up(max(numerator.shape[1], denominator.shape[1]))
    length = values.shape[1]
    jobs = (
        _widened(numerator, size),
        _widened(denominator, size),
        _widened(values, _rounded_up(length)),
        skip.astype(np.int32),
    )
    return engine.map_lanes("linear_filter", (), build, jobs)[:, :length]


def conditional_jacobian(
    engine: Engine, params: np.ndarray, values: np.ndarray, skip: np.ndarray, slots: Slots
) -> tuple[np.ndarray, np.ndarray]:
    """Conditional residuals (rows, n), and their derivatives (rows, width, n) by each slot."""

    def build() -> Kernel:
        import jax

        from boxjax._engine.objectives import expand
        from boxjax._kernels.css import conditional_residuals

        def of_one_series(
            point: jax.Array, series: jax.Array, skipped: jax.Array
        ) -> tuple[jax.Array, jax.Array]:
            def residuals(point: jax.Array) -> jax.Array:
                model = expand([point[part] for part in slots.parts], slots.period)
                return conditional_residuals(model.ar, model.ma, series[:, None], skipped)[:, 0]

            return residuals(point), jax.jacfwd(residuals)(point).T

        return lambda job: jax.vmap(of_one_series, -1, -1)(*job)

    jobs = params, values, skip.astype(np.int32)
    scratch = 2 * values.shape[1] * slots.width
    return engine.map_lanes("jacobian", slots, build, jobs, scratch)
