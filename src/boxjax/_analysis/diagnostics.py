"""Checks of fitted models, from their residuals and the covariance of their estimates. No JAX."""

from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from boxjax._analysis import residual_tests, roots
from boxjax._base.columnar import Array, Bools, Floats, Ints, Mask, Ragged, groups
from boxjax._model.fitted import Members
from boxjax._model.results import FitResult, History
from boxjax._model.status import add_reason

STATISTICS = (
    "n",
    "lags",
    "df",
    "ljung_box",
    "ljung_box_p",
    "box_pierce",
    "box_pierce_p",
    "jarque_bera",
    "normality_p",
    "runs_z",
    "runs_p",
)
FLAGS = (
    "near_unit_root",
    "near_cancelling",
    "correlated_estimates",
    "last_insignificant",
    "outliers",
)

_FEWEST_RESIDUALS = 4  # that are worth testing
_VALUES_AT_ONCE = 2**20  # residuals in one matrix, which bounds memory

_NEAR_UNIT = 0.98  # the modulus of an inverse root, above which it acts much like a difference
_CANCELLING = 0.1  # the distance between an AR and an MA inverse root that nearly undo each other
_CORRELATED = 0.9  # the correlation of two estimates that the data can hardly tell apart
_SIGNIFICANT = 1.96  # standard errors from zero, for a two-sided test at 5%

_Piece = tuple[Ints, Mapping[str, Mask]]  # some rows, and their part of some columns


def diagnose(result: FitResult, covariance: Ragged, lags: int | None) -> dict[str, Array]:
    """The columns `STATISTICS` and `FLAGS`, and a ``reason`` for each series that lacks some.

    Args:
        result: With its history.
        covariance: Of each best member's estimates.
        lags: For the tests of autocorrelation. None chooses them for each series.
    """
    assert result.history is not None
    best = result.models.best()
    is_testable = (best.sigma2 > 0) & (best.nobs >= _FEWEST_RESIDUALS)

    columns: dict[str, Array] = {name: np.full(len(best), np.nan) for name in STATISTICS}
    columns |= {name: np.zeros(len(best), bool) for name in FLAGS}
    with np.errstate(all="ignore"):
        of_residuals = _tests_of_residuals(result.history, best, is_testable, lags)
        of_coefficients = _flags_of_coefficients(best, covariance)
        for rows, piece in chain(of_residuals, of_coefficients):
            for name, values in piece.items():
                columns[name][rows] = values

    reason = result.models.reason
    add_reason(
        reason,
        result.models.has_model & ~is_testable,
        "the residuals are too few to test, or all zero",
    )
    add_reason(
        reason,
        is_testable & np.isnan(columns["ljung_box_p"]),
        "lags must exceed the number of ARMA coefficients, and be below n",
    )
    return columns | {"reason": reason}


def estimated_arma_count(members: Members) -> Ints:
    """The degrees of freedom that a fit takes from a test of its residuals' autocorrelation."""
    return np.bincount(members.arma.owners[~members.arma_held], minlength=len(members))


def _tests_of_residuals(
    history: History, best: Members, is_testable: Bools, lags: int | None
) -> Iterator[_Piece]:
    """Series of similar length share a matrix."""
    residuals = history.residuals.like(history.residuals.values / np.sqrt(history.variances.values))
    estimated = estimated_arma_count(best)
    log_widths = np.ceil(np.log2(residuals.lengths + 1))
    for (log_width, are_testable), similar in groups(log_widths, is_testable):
        if not are_testable:
            continue
        width = 2**log_width
        batch_count = min(1 + len(similar) * width // _VALUES_AT_ONCE, len(similar))
        for rows in np.array_split(similar, batch_count):
            matrix = residuals.take(rows).dense(width, np.nan)
            yield rows, residual_tests.run_all(matrix, lags, best.period[rows], estimated[rows])


def _flags_of_coefficients(best: Members, covariance: Ragged) -> Iterator[_Piece]:
    """Models of the same orders share a matrix."""
    for (*orders, term_count), rows in groups(*best.orders.arma.T, best.term_count):
        arma_count = sum(orders)
        if not arma_count:
            continue
        size = arma_count + term_count
        matrices = covariance.take(rows).values.reshape(len(rows), size, size)
        of_arma = matrices[:, :arma_count, :arma_count]
        arma = best.arma.take(rows).dense()
        yield rows, _flags_of_roots(arma, orders) | _flags_of_precision(arma, orders, of_arma)


def _flags_of_roots(arma: Floats, orders: list[int]) -> dict[str, Mask]:
    polynomials = np.split(arma, np.cumsum(orders)[:-1], axis=1)
    ar, ma, seasonal_ar, seasonal_ma = (
        roots.inverse_roots_of_rows(sign * coefficients)
        for sign, coefficients in zip(roots.SIGNS, polynomials, strict=True)
    )
    moduli = np.abs(np.hstack([ar, ma, seasonal_ar, seasonal_ma]))
    return {
        "near_unit_root": (moduli > _NEAR_UNIT).any(axis=1),
        "near_cancelling": _nearly_cancel(ar, ma) | _nearly_cancel(seasonal_ar, seasonal_ma),
    }


def _nearly_cancel(ar_roots: Array, ma_roots: Array) -> Mask:
    distances = np.abs(ar_roots[:, :, None] - ma_roots[:, None])
    return (distances < _CANCELLING).any(axis=(1, 2))


def _flags_of_precision(arma: Floats, orders: list[int], covariance: Floats) -> dict[str, Mask]:
    se = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlations = np.triu(covariance / se[:, :, None] / se[:, None], 1)
    last_of_each = np.cumsum(orders)[np.array(orders) > 0] - 1
    is_insignificant = np.abs(arma) < _SIGNIFICANT * se
    return {
        "correlated_estimates": (np.abs(correlations) > _CORRELATED).any(axis=(1, 2)),
        "last_insignificant": is_insignificant[:, last_of_each].any(axis=1),
    }
