"""Checks of fitted models, for every series of a fit at once."""

from typing import Any

import numpy as np

from boxjax._analysis import diagnostics
from boxjax._api import backends
from boxjax._api.fit import Fit, state_of
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._data.result_tables import text_column

__all__ = ["overfit", "table"]


def table(fit: Fit, lags: int | None = None) -> Any:
    """A row of residual tests and warning flags for each series.

    Args:
        fit: With its history.
        lags: For the Ljung-Box and Box-Pierce tests, whose degrees of freedom are that less the
            number of estimated ARMA coefficients. By default it is two seasons, but at least 10,
            at most a fifth of the series, and at least 3 more than those coefficients.

    Example:
        An AR(1) is too small a model for this AR(2):

        >>> import boxjax as bj
        >>> series = bj.process.ARMA(ar=[1.2, -0.6]).simulate(100, seed=1)
        >>> fit = bj.fit(series, bj.ARIMA((1, 0, 0)))
        >>> bj.diagnose.table(fit)[["lags", "df", "ljung_box_p", "outliers"]].round(3)
           lags   df  ljung_box_p  outliers
        0  10.0  9.0          0.0     False
    """
    state = state_of(fit)
    state.past()  # raises if the history was not kept
    if lags is not None:
        lags = check.whole("lags", lags, 1, limits.LAGS)
    columns = diagnostics.diagnose(state.result, state.covariances(), lags)
    columns["reason"] = text_column(columns["reason"])
    return state.table(np.arange(len(fit)), columns)


def overfit(fit: Fit) -> Any:
    """Refit each series with one more AR term, and with one more MA term.

    Two rows for each series give the ``added`` term's ``estimate``, the likelihood-ratio statistic
    ``lr`` with its ``p``, and the change in AICc. A small p speaks for the larger model.

    Args:
        fit: With its history.

    Example:
        >>> import boxjax as bj
        >>> series = bj.process.ARMA(ar=[1.2, -0.6]).simulate(100, seed=1)
        >>> fit = bj.fit(series, bj.ARIMA((1, 0, 0)))
        >>> bj.diagnose.overfit(fit)[["added", "estimate", "p"]].round(1)
          added  estimate    p
        0   ar2      -0.5  0.0
        1   ma1       0.7  0.0
    """
    from boxjax._analysis import overfitting  # imports JAX, which `table` does without

    state = state_of(fit)
    panel = state.past().panel
    return overfitting.table(backends.local().engine, panel, state.models)
