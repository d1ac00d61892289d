"""The library's entry points."""

from typing import Any

from boxjax import _checks as check
from boxjax._data.gridding import Gridding
from boxjax._data.inputs import Reading, to_panel
from boxjax._progress import progress_bar
from boxjax._requests import Details
from boxjax._results.fit import Fit
from boxjax._specs import Model, checked_model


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
        optimizer: An optax optimiser to use in place of the built-in quasi-Newton method.
    """
    model = checked_model(model)
    if progress is not None:
        check.flag("progress", progress)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            f"optimizer must be one of optax's, such as optax.lbfgs(), not {optimizer!r}."
        )
    panel = to_panel(
        data, exog, Reading(id_col, time_col, value_col, Gridding(freq, absent, duplicates))
    )
    from boxjax._pipeline import fit_panel

    with progress_bar(progress, len(panel), "Fitting") as advance:
        details = Details(fitted=True, candidates=True)
        return Fit(fit_panel(panel, model, details, optimizer, advance), panel)
