"""A flat quasi-Newton method as optax transformations of one parameter vector.

Flat means one evaluation per step: the line search is a part of the state, so no lane ever waits
for another's. Products are written as sums, which stay inside the compiled loop on a CPU.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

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


def scale_by_bfgs() -> optax.GradientTransformation:
    """Multiply the gradient by a dense BFGS inverse Hessian that starts as the identity.

    The identity suits a deviance per observation, whose curvature is near one. Powell's damping
    keeps the matrix positive definite and lengthens the steps where the objective is concave.
    """

    def init(params: Array) -> _BfgsState:
        return _BfgsState(params, jnp.zeros_like(params), jnp.eye(len(params)))

    def update(gradient: Array, state: _BfgsState, params: Array) -> tuple[Array, _BfgsState]:
        h, old = state.inverse_hessian, state.gradient
        s, y = params - state.params, gradient - old
        # The step was a multiple of -h @ old, which gives the Hessian times s with no inverse.
        predicted = old * (jnp.sum(s * old) / jnp.sum(old * jnp.sum(h * old, axis=1)))
        expected, found = jnp.sum(s * predicted), jnp.sum(s * y)
        damped = found < _DAMPING * expected
        weight = jnp.where(damped, (1 - _DAMPING) * expected / (expected - found), 1)
        y = weight * y + (1 - weight) * predicted
        rho, hy = 1 / jnp.sum(s * y), jnp.sum(h * y, axis=1)
        w = rho * (s * (1 + rho * jnp.sum(y * hy)) / 2 - hy)
        h = jnp.where(expected > 0, h + (s[:, None] * w + w[:, None] * s), h)
        return jnp.sum(h * gradient, axis=1), _BfgsState(params, gradient, h)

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
        return _SearchState(
            params, jnp.array(jnp.inf), zero, jnp.array(0.0), direction.init(params)
        )

    def update(
        gradient: Array, state: _SearchState, params: Array, *, value: Array, **_: Any
    ) -> tuple[Array, _SearchState]:
        step, inner = direction.update(gradient, state.inner, params)
        step = -step * jnp.minimum(1, longest / jnp.max(jnp.abs(step)))
        accepted = _SearchState(params, value, step, jnp.sum(step * gradient), inner)

        rise = value - state.value
        cut = _cubic_minimum(rise, state.slope, jnp.sum(state.step * gradient))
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
