"""The library's entry points."""

import os
from typing import Any

from boxjax._api.backtest import Backtest
from boxjax._api.fit import Fit, checked_fit
from boxjax._base import checks as check
from boxjax._base.errors import UsageError
from boxjax._base.progress import progress_bar
from boxjax._data.gridding import Gridding
from boxjax._data.inputs import Reading, reading_from, to_panel
from boxjax._data.panel import Panel
from boxjax._model.requests import Details, Rolling, backtest_outlook, check_suits
from boxjax._model.specs import Model, checked_model


def fit(
    data: Any,
    model: Model | None = None,
    *,
    exog: Any = None,
    progress: bool | None = None,
    id_col: str | None = "unique_id",
    time_col: str | None = "ds",
    value_col: str = "y",
    freq: str | int | None = None,
    absent: str = "gap",
    duplicates: str = "fail",
    start: Fit | None = None,
    optimizer: Any = None,
) -> Fit:
    """Fit a model to every series.

    Bad data in one series never raises: that series gets a status and a reason. A bad argument
    raises `ValueError`.

    Args:
        data: A long table (pandas, Polars or Arrow), a dict of id to values, a list of arrays, a
            2-D array (series, time), a 1-D array or a pandas Series. NaN is a missing observation.
        model: `ARIMA` or `AutoARIMA`; by default ``AutoARIMA()``.
        exog: Regressors: names of the table's columns, or a dict of id to values (time, regressor).
        progress: Whether to show a bar. By default long work shows one in a terminal or notebook.
        id_col, time_col, value_col: The table's columns. None means one series, or rows in order.
        freq: The step between timestamps, such as ``"D"`` or ``"15min"``; by default inferred.
        absent: What a timestamp without a row is: a ``"gap"`` or a ``"zero"``.
        duplicates: Whether a repeated timestamp makes its series ``"fail"``, or rows ``"sum"``.
        start: An earlier fit, whose coefficients each series starts from. Its model is then the
            default, and an automatic one keeps the orders that it chose.
        optimizer: An optax optimiser to use in place of the built-in quasi-Newton method.
    """
    start = None if start is None else checked_fit(start)
    model = checked_model(start.model if model is None and start is not None else model)
    if progress is not None:
        check.flag("progress", progress)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise UsageError(
            f"optimizer must be one of optax's, such as optax.lbfgs(), not {optimizer!r}."
        )
    panel = to_panel(
        data, exog, Reading(id_col, time_col, value_col, Gridding(freq, absent, duplicates))
    )
    check_suits(model, panel)
    return fit_read_panel(
        panel, model, Details(fitted=True, candidates=True), progress, start, optimizer
    )


def fit_read_panel(
    panel: Panel,
    model: Model,
    details: Details,
    progress: bool | None,
    start: Fit | None,
    optimiser: Any = None,
) -> Fit:
    earlier = None if start is None else start._models.matching(panel, model)
    from boxjax._pipeline.chunks import fit_panel

    with progress_bar(progress, len(panel), "Fitting") as advance:
        return Fit(fit_panel(panel, model, details, optimiser, advance, earlier), panel)


def backtest(
    data: Any,
    model: Model | None = None,
    *,
    horizon: int,
    origins: int = 5,
    step: int = 1,
    strategy: str = "refit",
    level: float = 95,
    intervals: str = "adjusted",
    exog: Any = None,
    progress: bool | None = None,
    **table: Any,
) -> Backtest:
    """Forecast from rolling origins in the past, and compare with what happened.

    Args:
        data, model, exog, progress: As in `fit`, like ``id_col`` and the other options of tables.
        horizon: Steps ahead. The last origin lies that far before the end of each series.
        origins: How many origins there are.
        step: The distance between them.
        strategy: ``"held"`` keeps the coefficients of the first origin, ``"refit"`` estimates
            them again at each, and ``"reselect"`` also repeats an automatic model's search.
        level: The percentage that the intervals cover.
        intervals: ``"adjusted"`` or ``"plugin"``.
    """
    model = checked_model(model)
    outlook, rolling = (
        backtest_outlook(model, horizon, level, intervals),
        Rolling(origins, step, strategy),
    )
    panel = to_panel(data, exog, reading_from(table))
    check_suits(model, panel)
    from boxjax._pipeline.backtesting import roll

    with progress_bar(progress, len(panel) * rolling.origins, "Backtesting") as advance:
        return Backtest(
            panel, model, roll(panel, model, rolling, outlook, advance), rolling, outlook
        )


def load(path: str | os.PathLike[str]) -> Fit:
    """Read models that `Fit.save` or ``boxjax fit`` wrote."""
    from boxjax._model import storage as _storage

    return Fit(_storage.load(path))
