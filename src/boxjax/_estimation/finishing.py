"""From the optimiser's estimates to complete components."""

from dataclasses import dataclass, replace

import numpy as np

from boxjax._base.columnar import Array, Nested, Ragged, Table, gather, offsets_of
from boxjax._estimation import coefficients, filtering
from boxjax._estimation.block import Block, Log
from boxjax._estimation.filtering import Filtering
from boxjax._estimation.optimise import Estimates, Fitter
from boxjax._estimation.regressions import Regressions, held_beta
from boxjax._model.fitted import Components, criterion

_FAR_WORSE = 1e4  # times the variance with no ARMA part
_DAMPING = 0.999


@dataclass(frozen=True)
class Outcome(Table):
    """The components of each series of a block, and the best one's predictions."""

    components: Nested
    predictions: Array
    variances: Array


def regression_estimates(data: Regressions, rows: Array, gram: Array) -> tuple[Array, Array, Array]:
    """Beta, the upper triangular root of its covariance over sigma2, and the sum of squares."""
    k = data.terms.shape[1]
    gram, mix = gram.copy(), np.tile(np.eye(k + 1), (len(gram), 1, 1))
    pivots = np.ones((len(gram), k))
    for j in range(k):
        pivots[:, j] = gram[:, j, j]
        factor = gram[:, j, j + 1 :] / pivots[:, j, None]
        gram[:, j + 1 :] -= factor[:, :, None] * gram[:, None, j]
        mix[:, :, j + 1 :] -= factor[:, None] * mix[:, :, j, None]
    mapped = np.zeros((len(gram), k, k + 1))
    for j in range(k):
        mapped += data.basis[rows, :, j, None] * mix[:, None, j]
    beta = data.ols[rows] - data.scale[rows, None] * mapped[:, :, k]
    return beta, mapped[:, :, :k] / np.sqrt(pivots)[:, None], gram[:, k, k] * data.scale[rows] ** 2


def least_squares(data: Regressions, rows: Array, width: int) -> Estimates:
    """The estimates with no ARMA part, which need no optimiser."""
    jobs = Estimates.starting(
        rows, np.zeros((len(rows), 4), np.int64), np.zeros((len(rows), 4, width))
    )
    return replace(jobs, gram=np.eye(data.columns.shape[1]) * data.nobs[rows, None, None])


def polished(fitter: Fitter, estimates: Estimates) -> Estimates:
    """Polish those with an ARMA part."""
    plain = _without_arma(fitter, estimates)
    rows = np.flatnonzero(estimates.orders.any(axis=1))
    if not len(rows):
        return plain
    return gather([(np.arange(len(plain)), plain), (rows, fitter.polish(estimates.take(rows)))])


def finish(block: Block, fitter: Fitter, estimates: Estimates, log: Log | None = None) -> Filtering:
    """Filter the block with each estimate, or with a safer one where that breaks down."""
    result = _finish(block, fitter, estimates)
    remedies = np.full(len(result), "", object)
    for safer, remedy in (
        (_damped, "the MA roots were moved off the unit circle"),
        (_without_arma, "the ARMA part was left out"),
    ):
        parts = result.components
        broken = ~np.isfinite(parts.sigma2) & (parts.nobs > parts.parameter_count)
        broken |= ~np.isfinite(parts.loglik) & (parts.sigma2 > 0)
        rows = np.flatnonzero(broken | ~np.isfinite(estimates.value))
        if not len(rows):
            break
        again = _finish(block, fitter, safer(fitter, estimates.take(rows)))
        result, remedies[rows] = gather([(np.arange(len(result)), result), (rows, again)]), remedy
    if log is not None:
        rows = np.flatnonzero(remedies != "")
        log.fall_back(
            rows, [f"the likelihood broke down numerically, so {x}" for x in remedies[rows]]
        )
    return result


def _damped(_: Fitter, estimates: Estimates) -> Estimates:
    """At a double MA unit root, rounding outgrows the spectrum in a long enough series."""
    values = estimates.coefficients
    damped = values * _DAMPING ** np.arange(1, values.shape[2] + 1)
    params = np.where(estimates.free & (coefficients.SIGNS > 0), damped, values)
    return replace(estimates, params=params, squashed=np.zeros_like(estimates.squashed))


def _without_arma(fitter: Fitter, estimates: Estimates) -> Estimates:
    return least_squares(fitter.regressions, estimates.rows, estimates.params.shape[2])


def _finish(block: Block, fitter: Fitter, estimates: Estimates) -> Filtering:
    beta, root, squares = regression_estimates(fitter.regressions, estimates.rows, estimates.gram)
    data = replace(fitter.regressions, columns=fitter.regressions.columns[:, :0]).view(
        estimates.rows
    )
    block, extra = block.view(data.series), data.held_terms.shape[1]
    terms = np.hstack([data.terms, data.held_terms])
    beta = np.hstack([beta, held_beta(block, data.held_terms)])
    root, present = np.pad(root, [(0, 0), (0, extra), (0, extra)]), terms >= 0
    used = coefficients.used(estimates.orders, estimates.params.shape[2])
    held = np.hstack([~estimates.free.reshape(len(data), -1), data.terms < 0, data.held_terms >= 0])

    opening = replace(block, values=block.values[:, :1], regressors=block.regressors[:, :1])
    centre = block.values[:, 0].copy()
    for part in (opening.design(terms)[:, :, 0] * beta).T:
        centre -= part
    p, q, sp, sq = estimates.orders.T
    components = replace(
        Components.blank(len(data)),
        orders=np.stack([p, data.d, q, sp, data.seasonal_d, sq], axis=1),
        period=data.period,
        arma=Ragged.masked(estimates.coefficients, used),
        terms=Ragged.masked(terms, present),
        beta=Ragged.masked(beta, present),
        beta_root=Ragged.masked(root, filtering.square(present)),
        held=Ragged.masked(held, np.hstack([used.reshape(len(data), -1), present])),
        nobs=data.nobs,
        converged=estimates.converged,
        centre=np.where(data.lost > 0, centre, 0),
    )
    result = filtering.run_filter(components, block, fresh=True)

    n, (whitened, log_determinant) = data.nobs, likelihood_sums(block, result)
    sigma2 = whitened / n
    loglik = -(n * (np.log(2 * np.pi * sigma2) + 1) + log_determinant) / 2
    if fitter.settings.method == "css":
        conditional = squares / (n - p - sp * data.period)
        # Beside a unit root, CSS can buy a small gain with a huge constant that it alone ignores.
        conditional[sigma2 > _FAR_WORSE * data.scale**2] = np.nan
        sigma2 = np.where(data.gap_count > 0, sigma2, conditional)
    sigma2 = np.where(n > components.parameter_count, np.where(data.exact, 0, sigma2), np.nan)
    loglik = np.where(sigma2 > 0, loglik, np.nan)
    return replace(result, components=replace(result.components, sigma2=sigma2, loglik=loglik))


def likelihood_sums(block: Block, result: Filtering) -> tuple[Array, Array]:
    """The sum of squared standardised innovations, and that of their log variances."""
    errors, variances = (
        block.values - result.predictions,
        np.where(block.observed, result.variances, 1),
    )
    np.copyto(errors, 0, where=np.isnan(errors))
    errors *= errors
    errors /= variances
    return errors.sum(axis=1), np.log(variances, out=variances).sum(axis=1)


def weighted(result: Filtering, series: Array, criterion_name: str) -> Outcome:
    """Rank each series' components by the criterion, and give them Akaike weights."""
    parts = result.components
    score = criterion(criterion_name, parts.loglik, parts.parameter_count, parts.nobs)
    score = np.nan_to_num(score, nan=-1e300)  # a perfect fit
    order, counts = np.lexsort((score, series)), np.bincount(series)
    score, series, firsts = score[order], series[order], offsets_of(counts)[:-1]
    weight = np.exp((score[firsts][series] - score) / 2)
    weight /= np.add.reduceat(weight, firsts)[series]
    components = Nested(counts, replace(parts.take(order), weight=weight))
    return Outcome(components, result.predictions[order[firsts]], result.variances[order[firsts]])
