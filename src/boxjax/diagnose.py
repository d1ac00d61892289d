"""Checks of fitted models, for every series of a fit at once."""

from typing import Any

import numpy as np

from boxjax._analysis import diagnostics
from boxjax._api.fit import Fit, checked_fit
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, Ragged
from boxjax._data import tables
from boxjax._model.fitted import Components, criterion

__all__ = ["overfit", "table"]


def table(fit: Fit, lags: int | None = None) -> Any:
    """A row of residual tests and warning flags for each series.

    ``lags`` is for the Ljung-Box and Box-Pierce tests, whose degrees of freedom are that less the
    number of estimated ARMA coefficients. By default it is two seasons, but at least 10, at most a
    fifth of the series, and at least 3 more than those coefficients.
    """
    checked_fit(fit)._history()
    lags = None if lags is None else check.whole("lags", lags, 1, limits.LAGS)
    columns = diagnostics.diagnose(fit._fitted, fit._covariances(), lags)
    return fit._table(
        np.arange(len(fit)), columns | {"reason": tables.text_column(columns["reason"])}
    )


def overfit(fit: Fit) -> Any:
    """Refit each series with one more AR term, and with one more MA term.

    Two rows for each series give the ``added`` term's ``estimate``, the likelihood-ratio statistic
    ``lr`` with its ``p``, and the change in AICc. A small p speaks for the larger model.
    """
    from scipy.special import chdtrc

    from boxjax._analysis.batches import over_models, per_series
    from boxjax._estimation import filtering, fixed
    from boxjax._estimation.block import Block, blank_log
    from boxjax._estimation.optimise import Settings

    panel, held = checked_fit(fit)._history(), fixed.held_arma(fit.model)

    def larger(block: Block, best: Components, _: Array) -> Ragged:
        found = []
        for part, column in enumerate((0, 2)):
            plan = fixed.plan_of(best)
            plan.orders[:, column] += 1
            wanted, settings = plan.orders.copy(), Settings(least_order=3, least_columns=2)
            new = fixed.fit_plan(
                block, plan, settings, blank_log(len(block)), best, held
            ).components
            slots = np.pad(filtering.arma_slots(new), [(0, 0), (0, 0), (0, wanted.max())])
            estimate = slots[np.arange(len(new)), part, wanted[:, column] - 1]
            aicc = criterion("aicc", new.loglik, new.parameter_count, new.nobs)
            carried = (new.orders == wanted).all(axis=1)
            found.append(np.where(carried, [estimate, new.loglik, aicc], np.nan))
        return Ragged.of(np.transpose(found, (2, 1, 0)).ravel(), np.full(len(block), 6))

    found = over_models(panel, fit._models, larger).dense(6, np.nan).reshape(-1, 3, 2)
    lr, reason = 2 * (found[:, 1] - fit.loglik[:, None]), fit.reason.copy()
    reason[np.isnan(lr).any(axis=1) & (reason == "")] = "the series cannot carry a larger model"
    added = np.array(["ar", "ma"], object) + (fit.orders[:, [0, 2]] + 1).astype(str).astype(object)
    columns = {"added": added, "estimate": found[:, 0], "lr": lr, "p": chdtrc(1, np.maximum(lr, 0))}
    with np.errstate(invalid="ignore"):
        return per_series(panel, columns | {"aicc_change": found[:, 2] - fit.aicc[:, None]}, reason)
