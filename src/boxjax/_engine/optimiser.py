"""A flat quasi-Newton method as optax transformations of one parameter vector.

Flat means one evaluation per step: the line search is a part of the state, so no lane ever waits
for another's. Like the kernels, these broadcast over trailing axes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from boxjax._kernels.polynomials import lags

_SUFFICIENT_DECREASE = 1e-4
_DAMPING = 0.25


class _BfgsState(NamedTuple):
    params: Array
    gradient: Array
    inverse_hessian: Array


class _SearchState(NamedTuple):
    origin: Array  # the last accepted point
    value: Array
    step: Array  # from the origin to the point now on trial
    slope: Array  # of the objective along `step`, at the origin
    inner: Any


def _dot(a: Array, b: Array) -> Array:
    return jnp.sum(a * b, axis=0)


def scale_by_bfgs() -> optax.GradientTransformation:
    """Multiply the gradient by a dense BFGS inverse Hessian that starts as the identity.

    The identity suits a deviance per observation, whose curvature is near one. Powell's damping
    keeps the matrix positive definite and lengthens the steps where the objective is concave.
    """

    def init(params: Array) -> _BfgsState:
        identity = (lags(params)[:, None] == lags(params)).astype(params.dtype)
        return _BfgsState(params, jnp.zeros_like(params), identity)

    def update(gradient: Array, state: _BfgsState, params: Array) -> tuple[Array, _BfgsState]:
        h, old = state.inverse_hessian, state.gradient
        s, y = params - state.params, gradient - old
        # The step was a multiple of -h @ old, which gives the Hessian times s with no inverse.
        predicted = old * (_dot(s, old) / _dot(old, _dot(h, old[:, None])))
        expected, found = _dot(s, predicted), _dot(s, y)
        damped = found < _DAMPING * expected
        weight = jnp.where(damped, (1 - _DAMPING) * expected / (expected - found), 1)
        y = weight * y + (1 - weight) * predicted
        rho, hy = 1 / _dot(s, y), _dot(h, y[:, None])
        w = rho * (s * (1 + rho * _dot(y, hy)) / 2 - hy)
        h = jnp.where(expected > 0, h + (s[:, None] * w + w[:, None] * s), h)
        return _dot(h, gradient[:, None]), _BfgsState(params, gradient, h)

    return optax.GradientTransformation(init, update)


def flat_backtracking(
    direction: optax.GradientTransformation, longest: float
) -> optax.GradientTransformationExtraArgs:
    """Step against ``direction``, by at most ``longest`` in any coordinate, and backtrack.

    ``direction`` sees accepted points only. A rejected trial is shortened to the minimum of a
    cubic through both ends; a value that is not finite is a rejection.
    """

    def init(params: Array) -> _SearchState:
        zero = jnp.zeros_like(params)
        return _SearchState(params, zero[0] + jnp.inf, zero, zero[0], direction.init(params))

    def update(
        gradient: Array, state: _SearchState, params: Array, *, value: Array, **_: Any
    ) -> tuple[Array, _SearchState]:
        step, inner = direction.update(gradient, state.inner, params)
        step = -step * jnp.minimum(1, longest / jnp.max(jnp.abs(step), axis=0))
        accepted = _SearchState(params, value, step, _dot(step, gradient), inner)

        rise = value - state.value
        cut = _cubic_minimum(rise, state.slope, _dot(state.step, gradient))
        rejected = state._replace(step=cut * state.step, slope=cut * state.slope)

        accept = rise <= _SUFFICIENT_DECREASE * state.slope
        state = jax.tree.map(lambda a, b: jnp.where(accept, a, b), accepted, rejected)
        return state.origin + state.step - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _cubic_minimum(rise: Array, near_slope: Array, far_slope: Array) -> Array:
    bend = near_slope + far_slope - 3 * rise
    root = jnp.sqrt(bend * bend - near_slope * far_slope)
    position = 1 - (far_slope + root - bend) / (far_slope - near_slope + 2 * root)
    return jnp.where(jnp.isfinite(position), jnp.clip(position, 0.1, 0.7), 0.3)


def default_optimiser() -> optax.GradientTransformationExtraArgs:
    """Flat BFGS. Short steps keep a start in its own basin, which is what makes starts differ."""
    return flat_backtracking(scale_by_bfgs(), longest=0.5)
