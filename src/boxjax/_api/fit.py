"""The result of a fit."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from boxjax._api import coefficients
from boxjax._api.forecast import Forecast, tally
from boxjax._api.series import SeriesFit
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, Ragged, join, texts
from boxjax._base.errors import UsageError
from boxjax._data import tables
from boxjax._data.continuation import new_rows
from boxjax._data.gridding import Gridding
from boxjax._data.inputs import Reading
from boxjax._data.panel import Panel, plain
from boxjax._data.regressors import future_regressors, require_some_future
from boxjax._model.fitted import Components, Fitted, Models, Status, criterion, status_names
from boxjax._model.requests import Details, Outlook
from boxjax._model.specs import ARIMA, Model


class Fit:
    """Fitted models of many series. Made by `fit`, `load` and `Client.fit`.

    Every array has one entry per series, in order of first appearance. With ``combine`` above 1,
    everything but the forecast describes the best model. ``fit[id]`` gives one series.
    """

    def __init__(
        self, fitted: Fitted, panel: Panel | None = None, with_origin: bool = True
    ) -> None:
        self._fitted, self._panel = fitted, panel
        # What standard errors are computed from, when they are first asked for.
        self._origin = None if panel is None or not with_origin else (panel, fitted.models)

    @property
    def _models(self) -> Models:
        return self._fitted.models

    @cached_property
    def _best(self) -> Components:
        return self._models.best()

    @cached_property
    def _index(self) -> dict[Any, int]:
        return {name: i for i, name in enumerate(self.ids.tolist())}

    @property
    def model(self) -> Model:
        """The specification that was asked for."""
        return self._models.spec

    @property
    def ids(self) -> Array:
        return _read_only(self._models.ids)

    @cached_property
    def status(self) -> Array:
        """``ok``, ``fallback`` (a simpler model stood in) or ``failed`` (no forecast)."""
        return status_names(self._models.status)

    @cached_property
    def reason(self) -> Array:
        """Why a series is not ``ok``, or anything else worth knowing; else empty."""
        return self._models.reason

    @property
    def orders(self) -> Array:
        """Whole numbers (series, 6): p, d, q, P, D, Q as really fitted."""
        return _read_only(self._best.orders)

    @property
    def period(self) -> Array:
        return _read_only(self._best.period)

    @property
    def box_cox(self) -> Array:
        """The power of each series' transform; NaN for none."""
        return _read_only(self._models.box_cox)

    @property
    def nobs(self) -> Array:
        """Observations left after differencing."""
        return _read_only(self._best.nobs)

    @property
    def loglik(self) -> Array:
        """The exact Gaussian log-likelihood; NaN where the fit is perfect or failed."""
        return _read_only(self._best.loglik)

    @property
    def sigma2(self) -> Array:
        """The variance of the innovations, with no correction for degrees of freedom."""
        return _read_only(self._best.sigma2)

    @property
    def converged(self) -> Array:
        return _read_only(self._best.converged)

    @cached_property
    def aic(self) -> Array:
        return self._criterion("aic")

    @cached_property
    def aicc(self) -> Array:
        return self._criterion("aicc")

    @cached_property
    def bic(self) -> Array:
        return self._criterion("bic")

    def _criterion(self, name: str) -> Array:
        return criterion(name, self._best.loglik, self._best.parameter_count, self._best.nobs)

    def __len__(self) -> int:
        return len(self._models)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._index)

    def __contains__(self, series_id: Any) -> bool:
        return plain(series_id) in self._index

    def __getitem__(self, series_id: Any) -> SeriesFit:
        if series_id not in self:
            raise KeyError(f"No series {series_id!r}. The ids are {check.listed(self.ids, 5)}.")
        return SeriesFit(self, self._index[plain(series_id)])

    def __repr__(self) -> str:
        return f"<Fit of {self.model!r} to {len(self):,} series: {tally(self._models.status)}>"

    def _covariances(self, rows: Array | None = None) -> Ragged:
        """Computed on first use: for the given rows of a large panel, else for all and kept."""
        if self._fitted.covariance is None and self._origin is not None:
            from boxjax._pipeline.chunks import covariances

            panel, models = self._origin
            if rows is not None and len(self) > 2048 and rows.max() < len(models):
                return covariances(panel.take(rows), models.take(rows))
            whole = join([covariances(panel, models), Ragged.empty(len(self) - len(models))])
            self._fitted = replace(self._fitted, covariance=whole)
        found = self._fitted.covariance
        if found is None:
            sizes = self._best.held.lengths**2
            found = Ragged.of(np.full(sizes.sum(), np.nan), sizes)
        return found if rows is None else found.take(rows)

    def coefficients(self, level: float = 95) -> Any:
        """A table with a row for each coefficient: id, term, estimate, se, z, p, lower, upper."""
        level = check.percentage("level", level)
        series, columns = coefficients.table(
            self._best, self._models.terms, self._covariances(), level
        )
        return self._table(series, columns | {"term": tables.text_column(columns["term"])})

    def candidates(self) -> Any:
        """A table of the models that the automatic search tried, each series' best first.

        The criterion is that of the search, which stops at a looser tolerance than the final fit.
        """
        tried, model = self._fitted.tried, self.model
        if tried is None or isinstance(model, ARIMA):
            raise UsageError("Only a fresh fit of AutoARIMA, with its details, has candidates.")
        columns = dict(zip("pdqPDQ", tried.items.orders.T, strict=True))
        columns["constant"], columns[model.criterion] = tried.items.constant, tried.items.score
        return self._table(tried.owners, columns | {"rejected": tried.items.rejected})

    def to_frame(self, library: str | None = None) -> Any:
        """A table with a row for each series: status, reason, orders and measures of fit."""
        columns = {name: tables.text_column(getattr(self, name)) for name in ("status", "reason")}
        columns |= dict(zip("pdqPDQ", self.orders.T, strict=True))
        for name in "period", "nobs", "loglik", "sigma2", "aic", "aicc", "bic", "converged":
            columns[name] = getattr(self, name)
        return self._table(np.arange(len(self)), columns, library)

    def _table(self, series: Array, columns: dict[str, Any], library: str | None = None) -> Any:
        style = self._models.style
        keys = {style.id_col: tables.id_column(self.ids, series)}
        return tables.make_table(tables.keyed(keys, columns), style, library)

    def forecast(
        self,
        horizon: int,
        levels: Any = (80, 95),
        *,
        exog: Any = None,
        intervals: str = "adjusted",
        bias_adjust: bool = False,
        floor: float | None = None,
        ceiling: float | None = None,
        simultaneous: bool = False,
        seed: int = 0,
    ) -> Forecast:
        """Forecast every series from its last timestamp.

        Args:
            horizon: Steps ahead.
            levels: Percentages that the intervals cover.
            exog: Future regressors: a long table, or a dict of id to values (horizon, regressor).
            intervals: ``"adjusted"`` allows for the error in every estimate; ``"plugin"`` takes
                the coefficients and the variance as known. ``"bootstrap"`` resamples the residuals,
                and ``"conformal"`` uses the errors of past forecasts; both need the history.
            bias_adjust: After a Box-Cox transform, forecast the mean rather than the median.
            floor, ceiling: Bounds on the forecasts and their limits.
            simultaneous: Widen the intervals so that they cover all steps at once (Bonferroni).
            seed: For the bootstrap.
        """
        models = self._models
        outlook = Outlook.checked(
            models.spec, horizon, levels, intervals, bias_adjust, floor, ceiling, simultaneous, seed
        )
        future = self._future(exog, outlook.horizon)
        from boxjax._pipeline.intervals import forecast_fitted

        panel = self._history() if outlook.needs_history else None
        found = forecast_fitted(self._fitted, panel, future, outlook)
        return Forecast(found, outlook.levels, models.ids, models.future, models.style)

    def simulate(
        self,
        horizon: int,
        paths: int = 100,
        *,
        exog: Any = None,
        bootstrap: bool = False,
        seed: int = 0,
    ) -> Array:
        """Sample paths of the future, (series, paths, horizon), given the estimates.

        The innovations are normal, or with ``bootstrap`` drawn from the residuals. A series'
        paths depend on the seed and its id alone.
        """
        outlook = Outlook.checked(self.model, horizon, seed=seed)
        paths = check.whole("paths", paths, 1, limits.REPLICATES)
        if check.flag("bootstrap", bootstrap):
            self._history()
        future = self._future(exog, outlook.horizon)
        from boxjax._pipeline.intervals import sample_paths

        return sample_paths(self._fitted, future, paths, bootstrap, outlook.seed)

    def _history(self) -> Panel:
        """The data that the models were fitted to."""
        if self._panel is None or self._fitted.residuals is None:
            raise UsageError(
                "This needs the series' history, which loaded, updated and detail-free fits lack. "
                "Fit the data again; start= makes that quick."
            )
        return self._panel

    def _future(self, exog: Any, horizon: int) -> Array:
        models, names = self._models, self._models.regressor_names
        future = future_regressors(exog, horizon, models.ids, names, models.future, models.style)
        alive = models.fit_status != Status.FAILED
        require_some_future(models.lacking_future(future)[alive], names, horizon)
        return future

    def update(
        self, data: Any, *, exog: Any = None, absent: str = "gap", duplicates: str = "fail"
    ) -> "Fit":
        """These models after new observations, with the same coefficients.

        ``data`` takes the forms, and a table the column names, that it had in `fit`. Rows up to a
        series' last timestamp are skipped, and a series without new rows stays as it is. The
        result's fitted values and residuals cover the new rows alone.
        """
        models, panel = self._with_new_rows(data, exog, absent, duplicates)
        from boxjax._pipeline.chunks import update_models

        return self._after(update_models(models, panel, Details(fitted=True)))

    def _with_new_rows(
        self, data: Any, exog: Any, absent: str, duplicates: str
    ) -> tuple[Models, Panel]:
        """The new rows of each model. An unknown id gets a failed model, so that it is reported."""
        models, style = self._models, self._models.style
        reading = Reading(
            style.id_col, style.time_col, style.value_col, Gridding(None, absent, duplicates)
        )
        panel = new_rows(
            data, exog, reading, models.ids, models.future, models.regressor_names, style
        )
        if len(panel) > len(models):
            unknown = panel.take(np.arange(len(models), len(panel)))
            reasons = texts(len(unknown), "no model has this id; fit the series first")
            models = replace(
                join([models, Models.failed(unknown, models.spec, reasons)]), ids=panel.ids
            )
        return models, panel

    def _after(self, updated: Fitted) -> "Fit":
        """Standard errors stay those of this fit."""
        covariance, extra = self._fitted.covariance, len(updated.models) - len(self)
        if covariance is not None:
            covariance = join([covariance, Ragged.empty(extra)])
        result = Fit(replace(updated, covariance=covariance))
        result._origin = self._origin
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the models, without their history, as a Parquet file for `load`."""
        from boxjax._model import storage as _storage

        _storage.save(self._models, self._covariances(), path)


def checked_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise UsageError(f"Expected the result of boxjax.fit, not {type(fit).__name__}.")
    return fit


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
