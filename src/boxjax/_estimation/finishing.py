"""From the optimiser's estimates to complete members."""

from dataclasses import dataclass, replace

import numpy as np

from boxjax._base.columnar import (
    Bools,
    Columnar,
    Floats,
    Ints,
    Nested,
    Ragged,
    offsets_of,
    overlay,
    square,
    texts,
)
from boxjax._estimation import coefficients, filtering, resuming
from boxjax._estimation.block import Block
from boxjax._estimation.estimates import Estimates
from boxjax._estimation.filtering import Filtered
from boxjax._estimation.optimise import Fitter
from boxjax._estimation.regressions import RegressionEstimates, Regressions, solved
from boxjax._model.fitted import Members
from boxjax._model.status import StatusLog
from boxjax._model.terms import Terms

_FAR_WORSE = 1e4  # times the variance with no ARMA part
_DAMPING = 0.999  # of inverse MA roots: enough to stop rounding errors from growing
_PERFECT_SCORE = -1e300  # in place of the criterion of a perfect fit, which has none


@dataclass(frozen=True)
class BlockFit(Columnar):
    """The members of each series of a block, and the best one's predictions."""

    members: Nested[Members]
    predictions: Floats  # (series, capacity), on the scale of the model
    variances: Floats

    @classmethod
    def single(cls, filtered: Filtered) -> "BlockFit":
        """One member for each series."""
        return cls(Nested.one_each(filtered.members), filtered.predictions, filtered.variances)

    @classmethod
    def weighted(cls, filtered: Filtered, series: Ints, criterion: str) -> "BlockFit":
        """The members of each of ``series``, ranked by the criterion and given Akaike weights."""
        score = np.nan_to_num(filtered.members.criterion(criterion), nan=_PERFECT_SCORE)
        order = np.lexsort((score, series))
        score = score[order]
        series = series[order]
        counts = np.bincount(series)
        firsts = offsets_of(counts)[:-1]

        weight = np.exp((score[firsts][series] - score) / 2)
        weight /= np.add.reduceat(weight, firsts)[series]
        members = replace(filtered.members.take(order), weight=weight)
        best = order[firsts]
        return cls(Nested(counts, members), filtered.predictions[best], filtered.variances[best])


def polished(fitter: Fitter, estimates: Estimates) -> Estimates:
    """Polish those with an ARMA part. The others are least squares."""
    plain = _without_arma(fitter, estimates)
    rows = np.flatnonzero(estimates.orders.arma_count)
    return overlay(plain, rows, fitter.polish(estimates.take(rows))) if len(rows) else plain


def finish(
    block: Block, fitter: Fitter, estimates: Estimates, log: StatusLog | None = None
) -> Filtered:
    """Filter the block with each estimate, or with a safer one where that breaks down."""
    filtered = _filtered(block, fitter, estimates)
    remedy_used = texts(len(filtered))
    remedies = {
        "the MA roots were moved off the unit circle": _damped,
        "the ARMA part was left out": _without_arma,
    }
    for remedy, made_safer in remedies.items():
        rows = np.flatnonzero(_broke_down(filtered.members) | ~np.isfinite(estimates.value))
        if not len(rows):
            break
        again = _filtered(block, fitter, made_safer(fitter, estimates.take(rows)))
        filtered = overlay(filtered, rows, again)
        remedy_used[rows] = remedy

    if log is not None:
        rows = np.flatnonzero(remedy_used != "")
        reasons = [f"the likelihood broke down numerically, so {x}" for x in remedy_used[rows]]
        log.fall_back(rows, reasons)

    members = filtered.members
    series = fitter.regressions.series[estimates.regression]
    engine = fitter.estimator.engine
    resumable = resuming.remembering(engine, members, members, block, series, fresh=True)
    return replace(filtered, members=resumable)


def _broke_down(members: Members) -> Bools:
    lacks_variance = ~np.isfinite(members.sigma2) & (members.nobs > members.estimated_count)
    lacks_likelihood = ~np.isfinite(members.loglik) & (members.sigma2 > 0)
    return lacks_variance | lacks_likelihood


def _damped(_: Fitter, estimates: Estimates) -> Estimates:
    """At a double MA unit root, rounding outgrows the spectrum in a long enough series."""
    values = estimates.coefficients
    damped = values * _DAMPING ** coefficients.places(values)
    params = np.where(estimates.free & ~coefficients.IS_AR, damped, values)
    return replace(estimates, params=params, squashed=np.zeros_like(estimates.squashed))


def _without_arma(fitter: Fitter, estimates: Estimates) -> Estimates:
    return Estimates.least_squares(fitter.regressions, estimates.regression, estimates.width)


def _filtered(block: Block, fitter: Fitter, estimates: Estimates) -> Filtered:
    solution = solved(fitter.regressions, estimates.regression, estimates.gram)
    # The columns are by far the largest part of the regressions, and are not needed again.
    without_columns = replace(fitter.regressions, columns=fitter.regressions.columns[:, :0])
    regressions = without_columns.view(estimates.regression)
    block = block.view(regressions.series)
    members = _unfiltered_members(block, regressions, estimates, solution)
    filtered = filtering.run_filter(fitter.estimator.engine, members, block, fresh=True)

    nobs = regressions.nobs
    squares, log_determinant = likelihood_sums(block, filtered)
    sigma2 = squares / nobs
    loglik = -(nobs * (np.log(2 * np.pi * sigma2) + 1) + log_determinant) / 2
    if fitter.estimator.method == "css":
        conditioned_on = estimates.orders.ar_degree(regressions.period)
        conditional = solution.sum_of_squares / (nobs - conditioned_on)
        # Beside a unit root, CSS can buy a small gain with a huge constant that it alone ignores.
        conditional[sigma2 > _FAR_WORSE * regressions.scale**2] = np.nan
        sigma2 = np.where(regressions.gap_count > 0, sigma2, conditional)
    sigma2 = np.where(regressions.exact, 0, sigma2)
    sigma2 = np.where(nobs > members.estimated_count, sigma2, np.nan)
    loglik = np.where(sigma2 > 0, loglik, np.nan)
    return replace(filtered, members=replace(filtered.members, sigma2=sigma2, loglik=loglik))


def _unfiltered_members(
    block: Block, regressions: Regressions, estimates: Estimates, solution: RegressionEstimates
) -> Members:
    """Members with their coefficients, but as yet without a state, a variance or a likelihood."""
    count = len(regressions)
    held_terms = regressions.held_terms
    terms = regressions.terms.followed_by(held_terms)
    present = terms.present
    beta = np.hstack([solution.beta, block.held_coefficients(held_terms)])
    root = np.pad(solution.beta_root, [(0, 0), (0, held_terms.width), (0, held_terms.width)])

    used = coefficients.used(estimates.orders, estimates.width)
    is_coefficient = np.hstack([used.reshape(count, -1), present])
    is_estimated = np.hstack(
        [
            estimates.free.reshape(count, -1),
            regressions.terms.present,
            np.zeros((count, held_terms.width), bool),
        ]
    )
    return replace(
        Members.blank(count),
        box_cox=block.box_cox,
        orders=estimates.orders.replacing(d=regressions.d, seasonal_d=regressions.seasonal_d),
        period=regressions.period,
        arma=Ragged.masked(estimates.coefficients, used),
        term_kind=Ragged.masked(terms.kind, present),
        term_parameter=Ragged.masked(terms.parameter, present),
        beta=Ragged.masked(beta, present),
        beta_root=Ragged.masked(root, square(present)),
        held=Ragged.masked(~is_estimated, is_coefficient),
        nobs=regressions.nobs,
        converged=estimates.converged,
        # Differencing ignores the level, so it is taken off to keep the filter's precision.
        centre=np.where(regressions.lost > 0, _first_residual(block, terms, beta), 0),
    )


def _first_residual(block: Block, terms: Terms, beta: Floats) -> Floats:
    opening = replace(block, values=block.values[:, :1], regressors=block.regressors[:, :1])
    residual = block.values[:, 0].copy()
    for effect in (opening.design(terms)[:, :, 0] * beta).T:
        residual -= effect
    return residual


def likelihood_sums(block: Block, filtered: Filtered) -> tuple[Floats, Floats]:
    """The sum of squared standardised innovations, and that of their log variances."""
    variances = np.where(block.observed, filtered.variances, 1)
    errors = block.values - filtered.predictions
    np.copyto(errors, 0, where=np.isnan(errors))
    errors *= errors
    errors /= variances
    return errors.sum(axis=1), np.log(variances, out=variances).sum(axis=1)
