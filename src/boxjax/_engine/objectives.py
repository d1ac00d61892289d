"""From a parameter vector and a job's data to the deviance per observation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from boxjax._engine.classes import FitClass, Objective, Slots
from boxjax._engine.jobs import LARGEST_PARTIAL, Problem
from boxjax._kernels import kalman
from boxjax._kernels.autocovariance import Generators, ma_autocovariance, stationary_generators
from boxjax._kernels.css import conditional_residuals
from boxjax._kernels.likelihood import Sample, exact_deviance
from boxjax._kernels.polynomials import convolve, from_partials, lags, monic, multiply, resize
from boxjax._kernels.regression import gram_matrix, orthogonalise, weighted_log_pivots

# Beside a multiple unit root only rounding is left, and an optimiser would happily exploit it.
_LARGEST_VARIANCE = 1e10


class Polynomials(NamedTuple):
    """A model multiplied out, each of shape (r, ...)."""

    ar: Array
    ma: Array
    ma_acvf: Array


def expand(coefficients: list[Array], period: int) -> Polynomials:
    """Multiply out the AR, MA, seasonal AR and seasonal MA coefficients."""
    ar, ma, seasonal_ar, seasonal_ma = coefficients
    return Polynomials(
        multiply(monic(-ar), monic(-seasonal_ar), period),
        multiply(monic(ma), monic(seasonal_ma), period),
        ma_autocovariance(monic(ma), monic(seasonal_ma), period),
    )


def _coefficients(params: Array, squashed: Array, slots: Slots) -> list[Array]:
    """Undo the parameterisation: see `Problem.squashed`."""
    found = []
    for i, part in enumerate(slots.parts):
        x = params[part]
        partials = x / (1 + x * x / 4) if i % 2 else LARGEST_PARTIAL * jnp.tanh(x)
        found.append(jnp.where(squashed[i], (-1) ** i * from_partials(partials), x))
    return found


def objective(
    params: Array, problem: Problem[Array], steps: Array, shape: FitClass, unroll: int
) -> tuple[Array, Array]:
    """Half the deviance per observation, and the Gram matrix of the whitened columns."""
    model = expand(_coefficients(params, problem.squashed, shape.slots), shape.slots.period)
    if shape.objective == Objective.CSS:
        deviance, gram = _conditional_deviance(model, problem)
    else:
        generators = stationary_generators(model.ar, model.ma_acvf, _LARGEST_VARIANCE)
        if shape.objective == Objective.KALMAN:
            deviance, gram = _kalman_deviance(model, generators, problem)
        else:
            sample = Sample(
                problem.columns, problem.length, problem.weights, problem.determinant_weight, steps
            )
            gaps = shape.objective == Objective.INDICATORS
            deviance, gram = exact_deviance(generators, model.ar, sample, gaps, unroll)
    return deviance / (2 * problem.weights[-1]), gram


def _concentrated(whitened: Array, weights: Array) -> tuple[Array, Array]:
    """The Gram matrix's part of the deviance. At the optimum the regression needs no gradient."""
    gram = gram_matrix(lax.stop_gradient(whitened))
    residual = jnp.sum(orthogonalise(gram)[0][-1] * whitened, axis=1)
    squares = jnp.sum(residual * residual, axis=0, keepdims=True)
    return weighted_log_pivots(squares, weights[-1:]), gram


def _conditional_deviance(model: Polynomials, problem: Problem[Array]) -> tuple[Array, Array]:
    errors = conditional_residuals(model.ar, model.ma, problem.columns, problem.lost)
    return _concentrated(jnp.where(lags(errors) < problem.length, errors, 0), problem.weights)


def _kalman_deviance(
    model: Polynomials, generators: Generators, problem: Problem[Array]
) -> tuple[Array, Array]:
    integrated = convolve(model.ar, problem.differencing)
    ar, ma, gain, change = (resize(x, len(integrated)) for x in (model.ar, model.ma, *generators))
    columns = problem.columns
    start = kalman.diffuse_start(Generators(gain, change), ar, ma, problem.lost, columns.shape[1])
    observed = ~jnp.isnan(columns[:, -1]) & (lags(columns[:, -1]) < problem.length)
    columns = jnp.where(observed[:, None], columns, 0)
    _, found = lax.scan(
        lambda state, row: kalman.kalman_step(state, integrated, ma, *row),
        start,
        (columns, observed),
    )
    variances = jnp.where(observed, found.variances, 1)
    precision = jnp.where(observed & ~found.diffuse, lax.rsqrt(variances), 0)
    whitened = (columns - found.predictions) * precision[:, None]
    deviance, gram = _concentrated(whitened, problem.weights)
    deviance += problem.determinant_weight * jnp.sum(jnp.log(variances), axis=0)
    return deviance, gram
