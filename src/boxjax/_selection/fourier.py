"""How many Fourier pairs each period of each series gets."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array
from boxjax._estimation.block import Block
from boxjax._estimation.fallbacks import with_constant
from boxjax._estimation.optimise import ONCE, ROUGH, Estimates, Fitter, Settings
from boxjax._estimation.regressions import Regressions, regress
from boxjax._model.fitted import criterion
from boxjax._model.specs import AutoARIMA, harmonics

MOST_HARMONICS = 16


def widest(block: Block, model: AutoARIMA) -> list[Array]:
    """For each period, the terms (series, k) that may be chosen from.

    A period needs one whole cycle of data, and its terms at most a quarter of the observations.
    Frequencies of the seasonal period are left to the seasonal part of the model.
    """
    found, periods = [], harmonics(model)
    affordable = block.count // (8 * max(len(periods), 1))
    for i, (period, pairs) in enumerate(periods):
        terms = block.terms.fourier(i, pairs or min(int(period // 2), MOST_HARMONICS))
        harmonic = np.array([block.terms.wave(term)[1] for term in terms])
        allowed = harmonic <= affordable[:, None] * (2 if pairs else 1)
        if pairs is None:
            seasonal = (harmonic * block.period[:, None] % period == 0) & (block.period > 1)[
                :, None
            ]
            allowed &= (block.span >= period)[:, None] & ~seasonal
        found.append(np.where(allowed, terms, -1))
    return found


def choose(
    block: Block,
    model: AutoARIMA,
    fixed: Array,
    waves: list[Array],
    d: Array,
    seasonal_d: Array,
    settings: Settings,
) -> list[Array]:
    """Cut each period's terms where the criterion is lowest, under a stand-in error model.

    The errors are an ARMA(2,1), with a seasonal MA after a seasonal difference. One evaluation
    then gives the sum of squares for every number of pairs, since those regressions are nested.
    """
    everything, waves, errors = np.arange(len(block)), list(waves), None
    for i, (_, pairs) in enumerate(harmonics(model)):
        if pairs is not None:
            continue
        extras = np.hstack([fixed, *waves[:i], *waves[i + 1 :], waves[i]])
        data = regress(
            block, everything, d, seasonal_d, with_constant(extras, True, d + seasonal_d)
        )
        if errors is None:
            orders = np.column_stack(
                [np.tile([2, 1, 0], (len(block), 1)), np.minimum(seasonal_d, 1)]
            )
            start = Estimates.starting(everything, orders, np.zeros((len(block), 4, 2)))
            errors = Fitter(data.residuals_only(everything >= 0), settings).minimise(start, ROUGH)
        gram = Fitter(data, settings).minimise(errors, ONCE, gram=True).gram
        own = (data.terms[:, :, None] == waves[i][:, None]).any(axis=2) & (data.terms >= 0)
        squares = _nested_squares(_with_fit_restored(gram, data, own))
        count = np.arange(squares.shape[1])
        pair = np.where(own, (data.terms - block.terms.first_fourier) // 2, -1)
        # A cut is allowed before each of this period's pairs, and after the last term.
        opens = own & (np.diff(pair, axis=1, prepend=-1) != 0)
        cuts = np.pad(opens, [(0, 0), (0, 1)]) | (count == data.term_count[:, None])
        n = data.nobs[:, None]
        score = criterion(model.criterion, -n * np.log(squares) / 2, count, n)
        best = np.where(cuts & np.isfinite(score), score, np.inf).argmin(axis=1)
        best = np.where(data.exact, data.term_count, best)
        kept = np.where(count[:-1] < best[:, None], data.terms, -1)
        waves[i] = np.where((waves[i][:, :, None] == kept[:, None]).any(axis=2), waves[i], -1)
        errors = replace(errors, gram=errors.gram[:, :0, :0])
    return waves


def _with_fit_restored(gram: Array, data: Regressions, terms: Array) -> Array:
    """The last column is a least-squares residual. Give it back what the last ``terms`` explain."""
    k, left = terms.shape[1], data.ols / data.scale[:, None]
    gram, shares = gram.copy(), np.zeros(terms.shape)
    for j in reversed(range(k)):
        shares[:, j] = np.where(terms[:, j], left[:, j] / data.basis[:, j, j], 0)
        left = left - shares[:, j, None] * data.basis[:, :, j]
    for j in range(k):
        gram[:, -1] += shares[:, j, None] * gram[:, j]
        gram[:, :, -1] += shares[:, j, None] * gram[:, :, j]
    return gram


def _nested_squares(gram: Array) -> Array:
    """The last column's sum of squares after regressing on the first 0, 1, 2, ... columns."""
    gram, squares = gram.copy(), [gram[:, -1, -1]]
    for j in range(gram.shape[1] - 1):
        gram[:, j + 1 :] -= (gram[:, j, j + 1 :] / gram[:, j, j, None])[:, :, None] * gram[
            :, None, j
        ]
        squares.append(gram[:, -1, -1].copy())
    return np.stack(squares, axis=1)
