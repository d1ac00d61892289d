"""cuML's model of given orders."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from boxjax._analysis import given
from boxjax._api import backends, library, prepare
from boxjax._api.fit import state_of
from boxjax._base import checks as check
from boxjax._base.columnar import Floats
from boxjax._base.errors import UsageError
from boxjax._estimation import coefficients, differencing
from boxjax._model import specs
from boxjax._model.fitted import Members
from boxjax._model.orders import POLYNOMIAL_NAMES
from boxjax._model.terms import Term, Terms
from boxjax._model.vocabulary import MEAN, REGRESSOR
from boxjax.compat._cuml.arguments import (
    DEFAULT_ITERATIONS,
    DEFAULT_STEP,
    as_rows,
    require_default_tuning,
    require_one_of,
)
from boxjax.compat._cuml.batch import Batch


class ARIMA(Batch):
    """One seasonal ARIMA for each column of ``endog``.

    Args:
        endog: An array or a table (time, series). NaN is a missing observation.
        order: ``(p, d, q)``.
        seasonal_order: ``(P, D, Q, s)``.
        exog: The regressors (time, series * k), with those of each series side by side.
        fit_intercept: Whether the equation of the differenced series has the constant ``mu``.
        simple_differencing: Both values give the exact likelihood, and intervals work with either.
        verbose: Whether to show a progress bar.
        output_type, convert_dtype, handle: Only their defaults can be honoured, or ``"numpy"``
            for the first.

    Example:
        >>> from boxjax.compat.cuml import ARIMA
        >>> sales = [[12, 5], [15, 6], [14, 8], [18, 8], [20, 9]]
        >>> ARIMA(sales, order=(0, 1, 0)).fit().forecast(2).round(1)
        array([[22., 10.],
               [24., 11.]])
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
        super().__init__(endog, verbose, output_type, convert_dtype, handle)
        if len(seasonal_order) != len("PDQs"):
            raise UsageError(f"seasonal_order must be (P, D, Q, s), not {seasonal_order!r}.")
        seasonal_p, seasonal_d, seasonal_q, period = seasonal_order
        # cuML allows an intercept with any differencing, so it is a regressor and no constant.
        self._model = specs.ARIMA(
            order, (seasonal_p, seasonal_d, seasonal_q), period or 1, constant=False
        )
        self._intercept_count = 1 if fit_intercept else 0
        self._exog_count = 0 if exog is None else len(as_rows("exog", exog)) // self.batch_size
        self._panel = prepare.read(self._values, self._regressors(exog, 0, self.n_obs), {})

    def fit(
        self,
        start_params: Mapping[str, Any] | None = None,
        opt_disp: int = -1,
        h: float = DEFAULT_STEP,
        maxiter: int = DEFAULT_ITERATIONS,
        method: str = "ml",
        truncate: int = 0,
    ) -> Self:
        """Estimate the parameters, and return the model itself.

        Args:
            start_params: Parameters to start from, as in `set_fit_params`.
            method: ``"ml"`` (or ``"css-ml"``, which has the same aim) or ``"css"``.
            opt_disp, h, maxiter, truncate: Only their defaults can be honoured.
        """
        require_one_of(
            "opt_disp", opt_disp, (-1,), "the optimiser runs on the device and prints nothing"
        )
        require_default_tuning(h, maxiter, truncate)
        is_conditional = check.choice("method", method, ("ml", "css", "css-ml")) == "css"
        model = replace(self._model, method="css" if is_conditional else "ml")
        start = None
        if start_params is not None:
            self.set_fit_params(start_params)
            start = self.result
        self._fit = library.fit(self._panel, model, start=start, progress=self._shows_progress)
        return self

    def get_fit_params(self) -> dict[str, Floats]:
        """The parameters that the model has. What a series' simpler stand-in lacks is zero.

        ``mu`` and ``sigma2`` have the shape (batch,). ``beta``, ``ar``, ``ma``, ``sar`` and ``sma``
        have the shape (count, batch).
        """
        state = state_of(self.result)
        best = state.best
        counts = self._counts
        slots = coefficients.of_members(best, max(counts.values()))
        params = {
            name: slots[:, polynomial, : counts[name]].T
            for polynomial, name in enumerate(POLYNOMIAL_NAMES)
        }
        of_regressors = np.zeros((self._intercept_count + self._exog_count, self.batch_size))
        for column in range(len(of_regressors)):
            of_regressors[column] = _coefficient_of(best, Term(REGRESSOR, column))
        params["beta"] = of_regressors[self._intercept_count :]

        if self._intercept_count:
            mean_of_differences = of_regressors[0]
            if not specs.orders_of(self._model, 1).differences:
                # The stand-in for a constant series has a mean in place of the intercept.
                mean_of_differences = mean_of_differences + _coefficient_of(best, Term(MEAN, 0))
            params["mu"] = mean_of_differences * _ar_side_at_one(params)

        has_model = state.models.has_model
        present = {
            name: np.where(has_model, params[name], np.nan) for name in counts if counts[name]
        }
        return present | {"sigma2": best.sigma2.copy()}

    def set_fit_params(self, params: Mapping[str, Any]) -> None:
        """Use these parameters, with no estimation.

        Args:
            params: Named and shaped as by `get_fit_params`. Those left out keep their values.
        """
        values = {name: np.zeros((count, self.batch_size)) for name, count in self._counts.items()}
        values["sigma2"] = np.ones((1, self.batch_size))
        earlier = {} if self._fit is None else self.get_fit_params()
        for name, value in (earlier | dict(params)).items():
            if name not in values or np.size(value) != values[name].size:
                shapes = {known: array.shape for known, array in values.items() if array.size}
                raise UsageError(f"The parameters must have these names and shapes: {shapes}.")
            values[name] = np.asarray(value, np.float64).reshape(values[name].shape)

        arma = np.vstack([values[name] for name in POLYNOMIAL_NAMES]).T
        mean_of_differences = values["mu"] / _ar_side_at_one(values)
        beta = np.vstack([mean_of_differences, values["beta"]]).T
        columns = np.tile(np.arange(beta.shape[1]), (self.batch_size, 1))
        terms = Terms.of_kind(REGRESSOR, columns)
        members = given.members(self._model, arma, terms, beta, values["sigma2"][0], held=False)
        self._fit = given.apply(backends.local().engine, self._panel, self._model, members)

    @property
    def _counts(self) -> dict[str, int]:
        """How many parameters of each name one series has, beside its variance."""
        orders = specs.orders_of(self._model, 1).arma[0].tolist()
        of_arma = dict(zip(POLYNOMIAL_NAMES, orders, strict=True))
        return {"mu": self._intercept_count, "beta": self._exog_count} | of_arma

    def _regressors(self, exog: Any, start: int, steps: int) -> Floats | None:
        """The intercept's and then the user's, as (series, steps, k), from the time ``start``."""
        rows = np.zeros((0, steps)) if exog is None else as_rows("exog", exog)
        expected = steps, self.batch_size * self._exog_count
        if rows.T.shape != expected:
            raise UsageError(f"exog must have the shape {expected}, not {rows.T.shape}.")
        own = rows.reshape(self.batch_size, self._exog_count, steps)

        # The intercept is the coefficient of a trend whose differences are all one.
        _, d, _ = self._model.order
        _, seasonal_d, _ = self._model.seasonal_order
        ones = np.ones(start + steps)
        trend = differencing.undifference(ones, d, seasonal_d, self._model.period or 1)[start:]
        trends = np.tile(trend, (self.batch_size, self._intercept_count, 1))
        regressors = np.concatenate([trends, own], axis=1)
        return regressors.transpose(0, 2, 1) if regressors.size else None

    def _future_regressors(self, exog: Any, steps: int) -> Floats | None:
        return self._regressors(exog, self.n_obs, steps)


def _coefficient_of(members: Members, term: Term) -> Floats:
    """For each member; zero if it lacks the term."""
    terms = members.terms
    beta = members.beta.unmask(terms.present)
    return np.where(terms.equal_to(term), beta, 0).sum(axis=1)


def _ar_side_at_one(params: Mapping[str, Floats]) -> Floats:
    """The factor that turns the mean of the differenced series into its equation's constant."""
    return (1 - params["ar"].sum(axis=0)) * (1 - params["sar"].sum(axis=0))
