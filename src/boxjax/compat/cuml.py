"""cuML's ``ARIMA`` and ``AutoARIMA``, for programs written against them.

Series are in columns, and results are NumPy arrays. An option that cannot be honoured raises
`ValueError`. docs/switching.md lists the differences.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

import boxjax
from boxjax._analysis import given
from boxjax._api.fit import Fit
from boxjax._base import checks as check
from boxjax._base.columnar import Array, Ragged, within
from boxjax._base.errors import UsageError
from boxjax._data.inputs import to_panel
from boxjax._estimation import differencing, filtering
from boxjax._model.fitted import DRIFT, FIRST_REGRESSOR, MEAN, Status
from boxjax._model.specs import ARMA_NAMES

__all__ = ["ARIMA", "AutoARIMA"]


def _only(name: str, value: Any, allowed: tuple[Any, ...], why: str) -> None:
    if value not in allowed:
        raise UsageError(f"{name}={value!r} cannot be honoured: {why}. Leave it out.")


def _check_tuning(h: float, maxiter: int, truncate: int) -> None:
    _only("h", h, (1e-8,), "gradients are exact, with no finite-difference step")
    _only("maxiter", maxiter, (1000,), "the optimiser sets its own limit")
    _only("truncate", truncate, (0,), "the whole series is always used")


def _rows(name: str, columns: Any) -> Array:
    """An array with the series in columns, as one with them in rows."""
    for method in "to_numpy", "copy_to_host", "get":  # a table, or an array on a device
        if hasattr(columns, method):
            columns = getattr(columns, method)()
            break
    values = np.asarray(columns, np.float64)
    if values.ndim not in (1, 2) or not values.size:
        raise UsageError(f"{name} must have the shape (time, series), not {values.shape}.")
    return values.reshape(len(values), -1).T


class _Batch:
    def __init__(
        self, endog: Any, output_type: str | None, convert_dtype: Any, handle: Any
    ) -> None:
        _only("output_type", output_type, (None, "numpy"), "results are NumPy arrays")
        _only("convert_dtype", convert_dtype, (True, "deprecated"), "everything is float64")
        _only("handle", handle, (None,), "JAX manages the device")
        self._values = _rows("endog", endog)
        self._fit: Fit | None = None
        self.batch_size, self.n_obs = self._values.shape

    @property
    def result(self) -> Fit:
        """The boxjax fit, with each series' ``status`` and ``reason``."""
        if self._fit is None:
            raise UsageError("There are no estimates yet. Call fit first.")
        return self._fit

    def _future(self, exog: Any, steps: int) -> Array | None:
        if exog is not None:
            raise UsageError("The model has no regressors, so leave out exog.")
        return None

    def predict(
        self, start: int = 0, end: int | None = None, level: float | None = None, exog: Any = None
    ) -> Any:
        """Predictions (end - start, batch): one step ahead within the data, then forecasts.

        With a ``level`` between 0 and 1 they come with their lower and upper limits, and must all
        be forecasts.
        """
        start = check.whole("start", start, 0, self.n_obs)
        end = check.whole("end", self.n_obs if end is None else end, start + 1, 10**9)
        fitted = self.result._fitted.fitted
        assert fitted is not None
        past = fitted.dense(self.n_obs, np.nan)[:, start:end]
        if level is not None and (start != self.n_obs or not 0.01 <= level < 1):
            raise UsageError(f"level must be from 0.01 to below 1, with start={self.n_obs}.")
        if (steps := end - self.n_obs) <= 0:
            return past.T
        levels = () if level is None else (100 * level,)
        found = self.result.forecast(
            steps, levels, exog=self._future(exog, steps), intervals="plugin"
        )
        mean = np.hstack([past, found.mean]).T
        return (
            mean
            if level is None
            else (mean, *(x.T for x in (*found.lower.values(), *found.upper.values())))
        )

    def forecast(self, nsteps: int, level: float | None = None, exog: Any = None) -> Any:
        """Forecasts (nsteps, batch), with their lower and upper limits if ``level`` is given."""
        return self.predict(
            self.n_obs, self.n_obs + check.whole("nsteps", nsteps, 1, 10**9), level, exog
        )

    @property
    def llf(self) -> Array:
        return self.result.loglik

    @property
    def aic(self) -> Array:
        return self.result.aic

    @property
    def aicc(self) -> Array:
        return self.result.aicc

    @property
    def bic(self) -> Array:
        return self.result.bic


class ARIMA(_Batch):
    """One seasonal ARIMA for each column of ``endog``.

    ``exog`` has the regressors of each series side by side. ``fit_intercept`` adds the constant
    ``mu`` to the equation of the differenced series. Both values of ``simple_differencing`` give
    the exact likelihood, and intervals work with either.
    """

    def __init__(
        self,
        endog: Any,
        *,
        order: tuple[int, int, int] = (1, 1, 1),
        seasonal_order: tuple[int, int, int, int] = (0, 0, 0, 0),
        exog: Any = None,
        fit_intercept: bool = True,
        simple_differencing: bool = True,
        verbose: Any = False,
        output_type: str | None = None,
        convert_dtype: Any = True,
        handle: Any = None,
    ) -> None:
        super().__init__(endog, output_type, convert_dtype, handle)
        if len(seasonal_order) != 4:
            raise UsageError(f"seasonal_order must be (P, D, Q, s), not {seasonal_order!r}.")
        self._model = boxjax.ARIMA(
            order, seasonal_order[:3], seasonal_order[3] or 1, constant=False
        )
        self._intercept, self._progress = int(bool(fit_intercept)), bool(verbose)
        self._width = 0 if exog is None else len(_rows("exog", exog)) // self.batch_size
        self._panel = to_panel(self._values, self._regressors(exog, 0, self.n_obs))

    def _regressors(self, exog: Any, start: int, steps: int) -> Array | None:
        """The intercept is the regressor whose differences are all one."""
        columns = np.zeros((0, steps)) if exog is None else _rows("exog", exog)
        if columns.shape != (self.batch_size * self._width, steps):
            wanted = steps, self.batch_size * self._width
            raise UsageError(f"exog must have the shape {wanted}, not {columns.shape[::-1]}.")
        model = self._model
        trend = differencing.undifference(
            np.ones(start + steps), model.order[1], model.seasonal_order[1], model.period or 1
        )
        trends = np.tile(trend[start:], (self.batch_size, self._intercept, 1))
        both = np.concatenate(
            [trends, columns.reshape(self.batch_size, self._width, steps)], axis=1
        )
        return both.transpose(0, 2, 1) if both.size else None

    def _future(self, exog: Any, steps: int) -> Array | None:
        return self._regressors(exog, self.n_obs, steps)

    def fit(
        self,
        start_params: Mapping[str, Any] | None = None,
        opt_disp: int = -1,
        h: float = 1e-8,
        maxiter: int = 1000,
        method: str = "ml",
        truncate: int = 0,
    ) -> Self:
        """Estimate by ``"ml"`` (or ``"css-ml"``, which has the same aim) or ``"css"``."""
        _only("opt_disp", opt_disp, (-1,), "the optimiser runs on the device and prints nothing")
        _check_tuning(h, maxiter, truncate)
        method = check.choice("method", method, ("ml", "css", "css-ml")).removeprefix("css-")
        if start_params is not None:
            self.set_fit_params(start_params)
        start = None if start_params is None else self._fit
        self._fit = boxjax.fit(
            self._panel, replace(self._model, method=method), start=start, progress=self._progress
        )
        return self

    @property
    def _sizes(self) -> dict[str, int]:
        orders = self._model.order[::2] + self._model.seasonal_order[::2]
        return {"mu": self._intercept, "beta": self._width} | dict(
            zip(ARMA_NAMES, orders, strict=True)
        )

    def get_fit_params(self) -> dict[str, Array]:
        """``mu`` and ``sigma2`` of shape (batch,); ``beta``, ``ar``, ``ma``, ``sar`` and ``sma``
        of shape (count, batch). What a series' simpler stand-in lacks is zero."""
        best, sizes = self.result._best, self._sizes
        slots = np.pad(filtering.arma_slots(best), [(0, 0), (0, 0), (0, max(sizes.values()))])
        beta = np.zeros((self.batch_size, FIRST_REGRESSOR + 1 + self._width))
        beta[best.terms.owners, best.terms.values] = best.beta.values
        found = {name: slots[:, i, : sizes[name]].T for i, name in enumerate(ARMA_NAMES)}
        found["beta"] = beta[:, FIRST_REGRESSOR + self._intercept :][:, : self._width].T
        mean = beta[:, FIRST_REGRESSOR] + beta[:, MEAN] * (
            self._model.order[1] + self._model.seasonal_order[1] == 0
        )
        found["mu"] = mean * _ar_at_one(found)
        failed = self.result.status == "failed"
        found = {
            name: np.where(failed, np.nan, found[name]) for name, size in sizes.items() if size
        }
        return found | {"sigma2": best.sigma2.copy()}

    def set_fit_params(self, params: Mapping[str, Any]) -> None:
        """Use these parameters, shaped as by `get_fit_params`. Those left out keep their values."""
        sizes = self._sizes | {"sigma2": 1}
        values = {
            name: np.full((size, self.batch_size), float(name == "sigma2"))
            for name, size in sizes.items()
        }
        present = {} if self._fit is None else self.get_fit_params()
        for name, value in (present | dict(params)).items():
            if name not in values or np.size(value) != values[name].size:
                shapes = {key: x.shape for key, x in values.items() if x.size}
                raise UsageError(f"The parameters must have these names and shapes: {shapes}.")
            values[name] = np.asarray(value, np.float64).reshape(values[name].shape)
        arma = np.vstack([values[name] for name in ARMA_NAMES]).T
        beta = np.vstack([values["mu"] / _ar_at_one(values), values["beta"]]).T
        terms = FIRST_REGRESSOR + np.arange(beta.shape[1])
        parts = given.components(self._model, arma, terms, beta, values["sigma2"][0], held=False)
        self._fit = Fit(given.apply(self._panel, self._model, parts), self._panel)


def _ar_at_one(values: Mapping[str, Array]) -> Array:
    return (1 - values["ar"].sum(axis=0)) * (1 - values["sar"].sum(axis=0))


class AutoARIMA(_Batch):
    """Chooses a model for each column of ``endog``: call `search`, then `fit`."""

    def __init__(
        self,
        endog: Any,
        *,
        simple_differencing: bool = True,
        verbose: Any = False,
        output_type: str | None = None,
        convert_dtype: Any = True,
        handle: Any = None,
    ) -> None:
        super().__init__(endog, output_type, convert_dtype, handle)
        self._progress = bool(verbose)

    def search(
        self,
        s: int | None = None,
        d: int | Iterable[int] = range(3),
        D: int | Iterable[int] = range(2),
        p: int | Iterable[int] = range(1, 4),
        q: int | Iterable[int] = range(1, 4),
        P: int | Iterable[int] = range(3),
        Q: int | Iterable[int] = range(3),
        fit_intercept: Any = "auto",
        ic: str = "aicc",
        test: str = "kpss",
        seasonal_test: str = "seas",
        h: float = 1e-8,
        maxiter: int = 1000,
        method: str = "auto",
        truncate: int = 0,
    ) -> None:
        """Test for d and D, then fit every combination of the other orders and keep the best."""
        _check_tuning(h, maxiter, truncate)
        _only("seasonal_test", seasonal_test, ("seas",), "seasonal strength is the only test")
        _only("method", method, ("auto", "ml", "css-ml"), "the search uses the exact likelihood")
        _only("fit_intercept", fit_intercept, ("auto", True, False), "it must be 'auto' or a bool")
        seasonal = (s or 1) > 1
        orders = {"p": p, "q": q, "P": P, "Q": Q, "d": d, "D": D} | (
            {} if seasonal else dict.fromkeys("PDQ", 0)
        )
        sets = {name: sorted(x) if isinstance(x, Iterable) else [x] for name, x in orders.items()}
        options: dict[str, Any] = {
            f"max_{name}": max(values, default=-1) for name, values in sets.items()
        }
        for name in "dD":
            if len(sets[name]) > 1 and sets[name] != list(range(len(sets[name]))):
                raise UsageError(f"{name} must be one number, or a range that starts at 0.")
            options[name] = sets[name][0] if len(sets[name]) == 1 else None
        constant = None if fit_intercept == "auto" else bool(fit_intercept)
        total = sum(options[f"max_{name}"] for name in "pqPQ")
        model = boxjax.AutoARIMA(
            s or 1, ic, "grid", test=test, constant=constant, max_order=max(total, 0), **options
        )
        found = boxjax.fit(self._values, model, progress=self._progress)
        self._fit = boxjax.fit(
            self._values, start=_best_within(found, sets), progress=self._progress
        )

    def fit(
        self, h: float = 1e-8, maxiter: int = 1000, method: str = "ml", truncate: int = 0
    ) -> None:
        """`search` has already estimated its winners in full, so this only checks the options."""
        _check_tuning(h, maxiter, truncate)
        _only("method", method, ("ml", "css-ml"), "the winners have their exact likelihood")
        if self._fit is None:
            raise UsageError("There are no models yet. Call search first.")


def _best_within(fit: Fit, sets: Mapping[str, list[int]]) -> Fit:
    """The fit with each series' best candidate among the allowed orders, yet to be estimated."""
    tried, best = fit._fitted.tried, fit._best
    assert tried is not None
    allowed = np.all(
        [np.isin(tried.items.orders[:, "pdqPDQ".index(x)], sets[x]) for x in "pqPQ"], axis=0
    )
    series, firsts = np.unique(tried.owners[allowed], return_index=True)
    chosen, orders = tried.items.take(np.flatnonzero(allowed)[firsts]), best.orders.copy()
    constant = best.terms.lengths > 0
    orders[series], constant[series] = chosen.orders, chosen.constant
    counts = orders[:, [0, 2, 3, 5]].sum(axis=1)
    terms = np.where(orders[:, [1]] + orders[:, [4]] > 0, DRIFT, MEAN)
    parts = replace(
        best,
        orders=orders,
        arma=Ragged.of(np.full(counts.sum(), np.nan), counts),
        terms=Ragged.masked(terms, within(constant, 1)),
    )
    models = replace(fit._models, components=replace(fit._models.components, items=parts))
    searched = np.isin(np.arange(len(models)), series)
    return Fit(
        replace(
            fit._fitted,
            models=replace(models, fit_status=np.where(searched, Status.OK, Status.FAILED)),
        )
    )
