"""The covariance of the estimates, from the observed information."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, Ragged, gather, groups
from boxjax._estimation import coefficients, filtering
from boxjax._estimation.block import Block
from boxjax._estimation.finishing import regression_estimates
from boxjax._estimation.optimise import ONCE, Estimates, Fitter, Settings
from boxjax._estimation.regressions import regress
from boxjax._model.fitted import ARMA_ORDERS, Components

_STEP = 1e-5


def covariances(block: Block, components: Components, settings: Settings) -> Ragged:
    """Each row's covariance of its ARMA and regression coefficients, flattened.

    With beta concentrated out, the inverse Hessian V of the likelihood is the ARMA block of the
    whole inverse. If B is the derivative of beta by the ARMA coefficients, the other blocks are
    ``B V`` and ``sigma2 C C' + B V B'``.
    """
    orders = components.orders
    terms = components.terms.dense(fill=-1)
    data = regress(block, np.arange(len(block)), orders[:, 1], orders[:, 4], terms)
    fitter, pieces = Fitter(data, replace(settings, optimiser=None)), []
    for (count, k), rows in groups(components.arma.lengths, components.terms.lengths):
        part = components.take(rows)
        covariance = np.zeros((len(rows), count + k, count + k))
        root = part.beta_root.values.reshape(len(rows), k, k)
        covariance[:, count:, count:] = part.sigma2[:, None, None] * root @ root.mT
        if count:
            covariance += _from_arma(fitter, rows, part, count, k)
        pieces.append((rows, Ragged.masked(covariance, np.ones(covariance.shape, bool))))
    return gather(pieces)


def _from_arma(fitter: Fitter, rows: Array, part: Components, count: int, k: int) -> Array:
    """Central differences of the exact gradient, in the coefficients themselves."""
    centre, orders = filtering.arma_slots(part), part.orders[:, ARMA_ORDERS]
    used = coefficients.used(orders, centre.shape[2])
    # The step must not cross the unit circle from a nearly integrated AR part.
    margin = 1 - np.abs(coefficients.partials_of(centre)[:, ::2]).max(axis=(1, 2))
    step = np.minimum(_STEP, margin / 1000)[:, None, None]
    moves = np.concatenate([np.eye(count), -np.eye(count)]) * step
    used = np.repeat(used, 2 * count, axis=0)
    points = np.repeat(centre, 2 * count, axis=0)
    points[used] += moves.ravel()
    jobs = Estimates.starting(
        np.repeat(rows, 2 * count), np.repeat(orders, 2 * count, axis=0), points, squashed=False
    )
    found = fitter.minimise(jobs, ONCE, gram=True)

    def derivative(values: Array) -> Array:
        values = np.where(np.isfinite(found.value)[:, None], values, np.nan)
        values = values.reshape(len(rows), 2, count, values.shape[1])
        return (values[:, 0] - values[:, 1]) / (2 * step)

    beta = regression_estimates(fitter.regressions, jobs.rows, found.gram)[0]
    beta = derivative(np.pad(beta, [(0, 0), (0, k)])[:, :k])
    hessian = derivative(found.gradient[used].reshape(-1, count)) * part.nobs[:, None, None]
    free = ~part.arma_held.reshape(len(rows), count)
    hessian = np.where(filtering.square(free), (hessian + hessian.mT) / 2, np.eye(count))
    effect = np.concatenate([np.broadcast_to(np.eye(count), hessian.shape), beta], axis=2)
    effect = np.where(free[:, :, None], effect, 0)
    return effect.mT @ _inverse(hessian) @ effect


def _inverse(matrices: Array) -> Array:
    """NaN where the matrix is not positive definite: there the estimate is no regular maximum."""
    finite = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, matrices, 0))
    values = np.where(values[:, :1] > 0, values, np.nan)
    return (vectors / values[:, None]) @ vectors.mT
