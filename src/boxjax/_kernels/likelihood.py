"""The exact Gaussian ARMA likelihood at O(r) a step, with a hand-written adjoint.

With S the shift that drops the first element, F = g[0], k = l[0] / F and u = (y - a[0]) / F, the
Chandrasekhar recursions for the state a, the gain g and the change l are

    a' = S(a + u g - y ar)        g' = g - k l        l' = S(l - k g)

They can be run backwards given k, so the adjoint stores two numbers a step, not 2r.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.autocovariance import Generators
from boxjax._kernels.polynomials import advance, delay, lags
from boxjax._kernels.regression import orthogonalise, weighted_log_pivots

_BIG = 2.0**400


class Sample(NamedTuple):
    """A differenced series and its regression columns."""

    columns: Array  # (capacity, c, ...): the series comes last
    length: Array  # (...): rows in use
    weights: Array  # (c, ...): see `weighted_log_pivots`
    determinant_weight: Array  # (...): 1 for the likelihood, 0 for unconditional least squares
    steps: Array  # (): the trip count, at least every length


class _Forward(NamedTuple):
    state: Array  # (r, c, ...)
    generators: Generators
    gram: Array  # (c, c, ...)
    determinant: Array  # the product of all F, less `overflows` factors of _BIG
    overflows: Array
    partials: Array  # (capacity, ...): k
    scaled_errors: Array  # (capacity, c, ...): u


class _Backward(NamedTuple):
    generators: Generators
    d_state: Array
    d_generators: Generators
    d_ar: Array


def next_generators(generators: Generators, active: Array) -> tuple[Generators, Array]:
    """One step of the covariance where ``active``, and its partial autocorrelation k."""
    gain, change = generators
    k = jnp.where(active, change[0] / gain[0], 0)
    return Generators(gain - k * change, jnp.where(active, advance(change - k * gain), change)), k


def _previous_generators(generators: Generators, k: Array, active: Array) -> Generators:
    rotated = delay(generators.change)
    gain = (generators.gain + k * rotated) * (1 / (1 - k * k))
    return Generators(gain, jnp.where(active, rotated + k * gain, generators.change))


def _row(x: Array, t: Array) -> Array:
    return lax.dynamic_index_in_dim(x, t, keepdims=False)


def _filter(generators: Generators, ar: Array, sample: Sample) -> _Forward:
    def step(t: Array, carry: _Forward) -> _Forward:
        active = t < sample.length
        gain, y = carry.generators.gain, _row(sample.columns, t)
        error = y - carry.state[0]
        u = error * jnp.where(active, 1 / gain[0], 0)
        generators, k = next_generators(carry.generators, active)
        # A running product, because a logarithm a step would cost more than the rest together.
        product = carry.determinant * jnp.where(active, gain[0], 1)
        return _Forward(
            state=advance(carry.state + u * gain[:, None] - y * ar[:, None]),
            generators=generators,
            gram=carry.gram + u[:, None] * error,
            determinant=jnp.where(product > _BIG, product / _BIG, product),
            overflows=carry.overflows + (product > _BIG),
            partials=lax.dynamic_update_index_in_dim(carry.partials, k, t, 0),
            scaled_errors=lax.dynamic_update_index_in_dim(carry.scaled_errors, u, t, 0),
        )

    capacity, c, *lanes = sample.columns.shape
    start = _Forward(
        jnp.zeros((len(ar), c, *lanes)),
        generators,
        jnp.zeros((c, c, *lanes)),
        jnp.ones(lanes),
        jnp.zeros(lanes),
        jnp.zeros((capacity, *lanes)),
        jnp.zeros_like(sample.columns),
    )
    return lax.fori_loop(jnp.uint32(0), sample.steps, step, start)


def _adjoint(end: _Forward, mix: Array, sample: Sample) -> tuple[Generators, Array]:
    """The gradient of ``sum(F u^2) + determinant_weight sum(log F)`` for the mixed columns."""

    def step(remaining: Array, carry: _Backward) -> _Backward:
        t = sample.steps - 1 - remaining
        active, k = t < sample.length, _row(end.partials, t)
        u = jnp.sum(mix * _row(end.scaled_errors, t), axis=1)
        y = jnp.sum(mix * _row(sample.columns, t), axis=1)
        gain, change = generators = _previous_generators(carry.generators, k, active)
        d_gain, d_change = carry.d_generators.gain, delay(carry.d_generators.change)
        d_state = delay(carry.d_state)

        precision = jnp.where(active, 1 / gain[0], 0)
        d_error = 2 * u + precision * jnp.sum(d_state * gain[:, None], axis=0)
        d_lead = -precision * jnp.sum(d_gain * change + d_change * gain, axis=0)
        d_variance = (
            sample.determinant_weight * precision + jnp.sum(u * (u - d_error), axis=0) - k * d_lead
        )
        first = lags(gain) == 0
        return _Backward(
            generators,
            jnp.where(first[:, None], -d_error, d_state),
            Generators(
                d_gain - k * d_change + jnp.where(first, d_variance, jnp.sum(u * d_state, axis=1)),
                jnp.where(first, d_lead, d_change) - k * d_gain,
            ),
            carry.d_ar - jnp.sum(y * d_state, axis=1),
        )

    zero = jnp.zeros_like(end.generators.gain)
    d_state = jnp.zeros_like(end.state[:, : len(mix)])
    start = _Backward(end.generators, d_state, Generators(zero, zero), zero)
    result = lax.fori_loop(jnp.uint32(0), sample.steps, step, start)
    return result.d_generators, result.d_ar


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def exact_deviance(
    generators: Generators, ar: Array, sample: Sample, gaps: bool
) -> tuple[Array, Array]:
    """``n log S + log det V`` with the regression concentrated out, and the whitened Gram matrix.

    The log-likelihood is ``-(deviance + n (1 + log(2 pi / n))) / 2``. Only the deviance is
    differentiable, in ``generators`` and ``ar``. ``gaps`` says whether any column but the last
    has a weight; if none has, the adjoint runs on the regression's residual alone.
    """
    return _deviance_forward(generators, ar, sample, gaps)[0]


def _deviance_forward(
    generators: Generators, ar: Array, sample: Sample, gaps: bool
) -> tuple[tuple[Array, Array], tuple[_Forward, Array, Sample]]:
    end = _filter(generators, ar, sample)
    mix, pivots = orthogonalise(end.gram)
    log_determinant = jnp.log(end.determinant) + end.overflows * jnp.log(_BIG)
    deviance = (
        weighted_log_pivots(pivots, sample.weights) + sample.determinant_weight * log_determinant
    )
    deviance = jnp.where(end.generators.gain[0] > 0, deviance, jnp.nan)
    mix = mix * jnp.sqrt(sample.weights / pivots)[:, None]
    return (deviance, end.gram), (end, mix if gaps else mix[-1:], sample)


def _deviance_backward(
    _gaps: bool, saved: tuple[_Forward, Array, Sample], cotangents: tuple[Array, Array]
) -> tuple[Generators, Array, None]:
    d_generators, d_ar = jax.tree.map(lambda d: d * cotangents[0], _adjoint(*saved))
    return d_generators, d_ar, None


exact_deviance.defvjp(_deviance_forward, _deviance_backward)


def complete_step(
    state: Array, generators: Generators, ar: Array, integrated_ar: Array, y: Array, diffuse: Array
) -> tuple[Array, Generators]:
    """The same recursion on the undifferenced row ``y`` (c, ...), for a state (R, c, ...).

    While the first observations only fix the start of the differencing (``diffuse``), the exact
    diffuse gain is ``ar`` itself and the covariance stays the stationary one.
    """
    gain = jnp.where(diffuse, ar, generators.gain * (1 / generators.gain[0]))
    state = advance(state + (y - state[0]) * gain[:, None] - y * integrated_ar[:, None])
    return state, next_generators(generators, ~diffuse)[0]
