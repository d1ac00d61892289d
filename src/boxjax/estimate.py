"""Textbook estimators and what can be derived from a fit, beside the methods of `boxjax.ARIMA`.

As in `boxjax.identify`, the functions take whole panels and return long tables with a ``reason``.
"""

from typing import Any

import numpy as np

from boxjax._analysis import batches, correlation, least_squares, resampling
from boxjax._api import coefficients
from boxjax._api.fit import Fit, checked_fit
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, Ragged
from boxjax._base.errors import UsageError
from boxjax._data import tables
from boxjax._data.inputs import reading_from, to_panel
from boxjax._estimation.block import Block, Log
from boxjax._model.fitted import Components, add_reason
from boxjax._model.requests import check_suits
from boxjax._model.specs import ARIMA, ARMA_NAMES

__all__ = ["bootstrap", "gauss_newton", "ma1_moments", "residuals"]


def ma1_moments(data: Any, **table: Any) -> Any:
    """The invertible MA(1) with the sample's variance and first autocorrelation.

    It exists only where that autocorrelation ``acf1`` is within -0.5 and 0.5.
    """

    def moments(block: Block, log: Log) -> Array:
        variance, first = correlation.autocovariances(block.values, 1)[0].T
        ma = least_squares.ma1_from(first / variance)
        log.note(np.isnan(ma), "no MA(1) has this first autocorrelation")
        return np.column_stack([first / variance, ma, variance / (1 + ma * ma)])

    panel = to_panel(data, None, reading_from(table))
    found = batches.over_series(panel, moments, (3,))
    columns = {name: found.numbers[:, [i]] for i, name in enumerate(("acf1", "ma1", "sigma2"))}
    return batches.per_series(panel, columns, found.reason)


def gauss_newton(
    data: Any,
    model: ARIMA,
    iterations: int = 12,
    *,
    start: dict[str, float] | None = None,
    skip: int | None = None,
    **table: Any,
) -> Any:
    """The iterates of Gauss-Newton on the conditional sum of squares, with no step control.

    A constant is removed first, by least squares. Each row has an ``iteration`` (0 is the start),
    the coefficients, and their ``sum_of_squares``.

    Args:
        start: Coefficients to start from. The others start at zero, or for an MA(1) at its moment
            estimate.
        skip: How many residuals are set to zero at the start; by default p + sP.
    """
    if not isinstance(model, ARIMA) or model.fixed:
        raise UsageError(f"model must be an ARIMA(...) with no fixed coefficients, not {model!r}.")
    orders = model.order[::2] + model.seasonal_order[::2]
    names = [f"{name}{i + 1}" for name, n in zip(ARMA_NAMES, orders, strict=True) for i in range(n)]
    if not names or set(start or ()) - set(names):
        raise UsageError(
            f"The model needs ARMA terms, and start may name only these: {check.listed(names)}."
        )
    first = np.array(
        [check.number(f"start[{n!r}]", start[n]) if start and n in start else np.nan for n in names]
    )
    iterations = check.whole("iterations", iterations, 0, 1000)
    skip = None if skip is None else check.whole("skip", skip, 0, limits.LENGTH)
    panel = to_panel(data, None, reading_from(table))
    check_suits(model, panel)
    found = batches.over_series(
        panel,
        lambda block, log: least_squares.gauss_newton(block, model, first, iterations, skip, log),
        (iterations + 1, len(names) + 1),
        model,
        len(names),
    )
    columns = dict(zip([*names, "sum_of_squares"], found.numbers.transpose(2, 0, 1), strict=True))
    return batches.per_series(
        panel, {"iteration": np.arange(iterations + 1)} | columns, found.reason
    )


def residuals(fit: Fit, kind: str = "backcast") -> Any:
    """Other residuals than a fit's own one-step errors, for series without gaps.

    ``"conditional"`` ones start the recursion from zeros after p + sP observations. ``"backcast"``
    ones start it far back, on forecasts of the reversed series: they are the expected innovations
    given all the data.
    """
    backcast = check.choice("kind", kind, ("conditional", "backcast")) == "backcast"
    panel = checked_fit(fit)._history()

    def compute(block: Block, best: Components, _: Array) -> Ragged:
        return least_squares.residuals(block, best, backcast)

    found = batches.over_models(panel, fit._models, compute, 8)
    values, lengths = np.full(len(panel.values.values), np.nan), panel.values.lengths
    values[(found.lengths > 0)[panel.values.owners]] = found.values
    reason = fit.reason.copy()
    add_reason(
        reason, (found.lengths < lengths) & (fit.status != "failed"), "needs a series without gaps"
    )
    return batches.per_time(panel, {"residual": values}, reason)


def bootstrap(fit: Fit, replicates: int = 500, level: float = 95, seed: int = 0) -> Any:
    """Percentile intervals for the coefficients, from refits to series with resampled residuals.

    A row for each coefficient: ``term``, ``estimate``, ``se``, ``lower``, ``upper``.
    """
    replicates = check.whole("replicates", replicates, 10, limits.REPLICATES)
    tail, seed = (100 - check.percentage("level", level)) / 200, check.seed(seed)
    panel = checked_fit(fit)._history()
    found = resampling.coefficient_spread(panel, fit._fitted, replicates, tail, seed)
    series, names, values = coefficients.estimates(fit._best, fit._models.terms)
    columns: dict[str, Any] = {"term": tables.text_column(names), "estimate": values}
    columns |= dict(zip(("se", "lower", "upper"), found.values.reshape(-1, 3).T, strict=True))
    return fit._table(series, columns | {"reason": tables.text_column(fit.reason, series)})
