"""Differenced, standardised regressions: the form in which the optimiser sees a series.

Only element-wise operations and sums over a fixed capacity are used here, so that a row's numbers
do not depend on the other rows, not even in the last bit.
"""

from dataclasses import dataclass, replace

import numpy as np

from boxjax._base.columnar import Array, Table, groups, within
from boxjax._estimation import differencing
from boxjax._estimation.block import Block
from boxjax._model.fitted import MEAN

_COLLINEAR = 1e-7  # the share of a regressor that the earlier ones must leave unexplained
_EXACT = 1e-11  # the same for the series
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Regressions(Table):
    """Orthonormal regressors and the least-squares residual, each with a mean square of one.

    If b regresses the last column on the others, beta is ``ols + scale * basis @ b``.
    """

    series: Array  # the row in the block
    d: Array
    seasonal_d: Array
    period: Array
    terms: Array  # (rows, k): those kept, then -1
    held_terms: Array  # (rows, h): those with given coefficients, then -1
    columns: Array  # (rows, k + 1, capacity)
    size: Array  # differences in use
    gaps: Array  # (rows, capacity): in the undifferenced series, before its last observation
    gap_count: Array
    scale: Array
    ols: Array  # (rows, k)
    basis: Array  # (rows, k, k)
    exact: Array  # nothing but rounding is left

    @property
    def lost(self) -> Array:
        return self.d + self.seasonal_d * self.period

    @property
    def term_count(self) -> Array:
        return (self.terms >= 0).sum(axis=1)

    @property
    def nobs(self) -> Array:
        return self.size - self.gap_count

    def residuals_only(self, rows: Array) -> "Regressions":
        """The same, but with beta held at least squares in ``rows``."""
        return replace(self, terms=np.where(rows[:, None], -1, self.terms))


def compact(terms: Array) -> Array:
    """Each row's terms moved to the front, and no wider than the longest."""
    order = np.argsort(terms < 0, axis=1, kind="stable")
    return np.take_along_axis(terms, order, axis=1)[:, : (terms >= 0).sum(axis=1).max(initial=0)]


def held_beta(block: Block, terms: Array) -> Array:
    """The given coefficient of each of ``terms``, or zero."""
    beta = np.zeros(terms.shape)
    for term, value in block.held.items():
        beta[terms == term] = value
    return beta


def regress(block: Block, series: Array, d: Array, seasonal_d: Array, terms: Array) -> Regressions:
    """Difference the given series and their ``terms``, and drop any term that adds nothing."""
    is_held = np.isin(terms, list(block.held))
    held_terms, terms = compact(np.where(is_held, terms, -1)), compact(np.where(is_held, -1, terms))
    block = block.view(series)
    observed, span, k = block.observed, block.span, terms.shape[1]
    levels = np.concatenate([block.design(terms), block.values[:, None]], axis=1)
    if block.held:
        given = block.design(held_terms) * held_beta(block, held_terms)[:, :, None]
        levels[:, -1] -= given.sum(axis=1)
    np.copyto(levels, 0, where=~observed[:, None])
    noise = _ROUNDING * np.maximum(levels.max(axis=2), -levels.min(axis=2))

    # A high level would swamp small changes, so take it off wherever the model allows.
    has_mean = (terms[:, :1] == MEAN).any(axis=1)
    origin = np.where((has_mean | (d + seasonal_d > 0))[:, None], levels[:, :, 0], 0)
    origin[has_mean, 0] = 0
    np.subtract(levels, origin[:, :, None], out=levels, where=observed[:, None])

    size = span - d - seasonal_d * block.period
    gaps, gap_count = within(span, observed.shape[1]) & ~observed, span - block.count
    columns = np.zeros_like(levels)
    for (*key, gapped), rows in groups(d, seasonal_d, block.period, gap_count > 0):
        part = differencing.difference(levels[rows], *key)
        np.copyto(part, 0, where=~within(size[rows], part.shape[2])[:, None])
        if gapped:
            differencing.project_out_gaps(
                part, gaps[rows], size[rows], differencing.polynomial(*key)
            )
        columns[rows, :, : part.shape[2]] = part

    mix, sizes, kept = _gram_schmidt(columns, np.maximum(size - gap_count, 1), noise)
    mix[has_mean, 0] -= (origin[:, :, None] * mix).sum(axis=1)[has_mean]
    mix[:, :, :k] /= sizes[:, None, :k]
    order = np.argsort(~kept[:, :k], axis=1, kind="stable")
    index = np.arange(len(series))[:, None]
    columns[:, :k] = columns[index, order]
    return Regressions(
        series=series,
        d=d,
        seasonal_d=seasonal_d,
        period=block.period,
        terms=np.where(kept[:, :k], terms, -1)[index, order],
        held_terms=held_terms,
        columns=columns,
        size=size,
        gaps=gaps,
        gap_count=gap_count,
        scale=sizes[:, k],
        ols=-mix[index, order, k],
        basis=(mix[:, :k, :k] * kept[:, None, :k])[
            index[:, :, None], order[:, :, None], order[:, None]
        ],
        exact=~kept[:, k],
    )


def _gram_schmidt(columns: Array, count: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Orthonormalise in place. Column j becomes ``sum(mix[:, j] * old columns) / sizes[j]``."""
    rows, c, _ = columns.shape
    mix, sizes = np.tile(np.eye(c), (rows, 1, 1)), np.ones((rows, c))
    kept = np.zeros((rows, c), bool)
    before = np.sqrt((columns**2).sum(axis=2) / count[:, None])
    for j in range(c):
        column = columns[:, j]
        size = np.sqrt((column**2).sum(axis=1) / count) if j else before[:, 0]
        rounding = (noise * np.abs(mix[:, :, j])).cumsum(axis=1)[:, -1]
        share = _EXACT if j == c - 1 else _COLLINEAR
        kept[:, j] = size > np.maximum(share * before[:, j], rounding)
        sizes[:, j] = np.where(kept[:, j], size, 1)
        column *= (kept[:, j] / sizes[:, j])[:, None]
        for later in range(j + 1, c):
            weight = (columns[:, later] * column).sum(axis=1) / count
            columns[:, later] -= weight[:, None] * column
            mix[:, :, later] -= (weight / sizes[:, j])[:, None] * mix[:, :, j]
    return mix, sizes, kept
