"""Fitted models as columns of NumPy arrays. Everything a forecast needs, and no history."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Nested, Ragged, Table, gather, texts
from boxjax._base.errors import UsageError
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Panel, Style, positions
from boxjax._model.specs import ARIMA, Model, arma_slot, harmonics

MEAN, DRIFT, FIRST_REGRESSOR = 0, 1, 2
ARMA_ORDERS = [0, 2, 3, 5]  # the columns of p, q, P and Q among the six orders


class Status(IntEnum):
    """The numbers are those of the wire contract."""

    OK = 1
    FALLBACK = 2
    FAILED = 3


def status_names(status: Array) -> Array:
    return np.array(["", "ok", "fallback", "failed"], object)[status]


@dataclass(frozen=True)
class Terms:
    """Numbers the regression terms: mean, drift, the regressors, then Fourier pairs.

    The Fourier terms go by harmonic, within that by period, and sine before cosine.
    """

    regressors: tuple[str, ...]
    periods: tuple[float, ...]

    @classmethod
    def of(cls, model: Model, regressors: tuple[str, ...]) -> "Terms":
        return cls(regressors, tuple(period for period, _ in harmonics(model)))

    @property
    def first_fourier(self) -> int:
        return FIRST_REGRESSOR + len(self.regressors)

    def fourier(self, period_index: int, pairs: int) -> Array:
        """The terms of the first ``pairs`` harmonics of one period."""
        sines = self.first_fourier + 2 * (np.arange(pairs) * len(self.periods) + period_index)
        terms = np.stack([sines, sines + 1], axis=1).ravel()
        # At half the period the sine is zero at every observation.
        return np.delete(terms, -2) if 2 * pairs == self.periods[period_index] else terms

    def wave(self, term: int) -> tuple[float, int, bool]:
        """The period and harmonic of a Fourier term, and whether it is the cosine."""
        pair, cosine = divmod(term - self.first_fourier, 2)
        harmonic, period_index = divmod(pair, len(self.periods))
        return self.periods[period_index], harmonic + 1, bool(cosine)

    def held(self, model: Model) -> dict[int, float]:
        """The terms whose coefficients the model holds, with their values."""
        if not isinstance(model, ARIMA) or not model.fixed:
            return {}
        known = [term for term in terms_of(model, self) if term >= 0]
        names = {self.name(term): term for term in known}
        given = {name: x for name, x in dict(model.fixed).items() if not arma_slot(name)}
        if unknown := [name for name in given if name not in names]:
            raise UsageError(
                f"fixed names {listed(unknown)}, but beside its ARMA coefficients the model has "
                f"{listed(names) or 'no terms'}."
            )
        return {names[name]: x for name, x in given.items()}

    def name(self, term: int) -> str:
        if term < self.first_fourier:
            return ("mean", "drift", *self.regressors)[term]
        period, harmonic, cosine = self.wave(term)
        return f"{'cos' if cosine else 'sin'}{harmonic}_{period:.10g}"


def terms_of(model: ARIMA, terms: Terms) -> list[int]:
    """The model's regression terms. The first is its constant, or -1."""
    differences = model.order[1] + model.seasonal_order[1]
    constant = differences == 0 if model.constant is None else model.constant
    found = [(DRIFT if differences else MEAN) if constant else -1]
    found += range(FIRST_REGRESSOR, terms.first_fourier)
    for i, (_, pairs) in enumerate(harmonics(model)):
        found += terms.fourier(i, pairs or 0).tolist()
    return found


@dataclass(frozen=True)
class Components(Table):
    """One fitted ARIMA a row, with k regression terms and a state of size R."""

    weight: Array  # in its series' forecast
    orders: Array  # (rows, 6): p d q P D Q
    period: Array
    arma: Ragged  # ar, ma, sar, sma
    terms: Ragged  # (k,): see `Terms`
    beta: Ragged  # (k,)
    beta_root: Ragged  # (k, k): C, where sigma2 C C' is beta's covariance given the ARMA part
    held: Ragged  # of each ARMA and then regression coefficient: given rather than estimated
    sigma2: Array
    loglik: Array
    nobs: Array  # observations left after differencing
    converged: Array
    centre: Array  # subtracted from the regression's residual before filtering
    state: Ragged  # (R, k + 1): predicted for the next time, of the terms times C and the residual
    covariance: Ragged  # (R, 2), the gain and the change; or after gaps the upper triangle
    dense: Array  # which of the two it is

    @classmethod
    def blank(cls, count: int) -> "Components":
        """Placeholders for failed series."""
        none, nan, zero = Ragged.empty(count), np.full(count, np.nan), np.zeros(count, np.int64)
        return cls(
            weight=np.ones(count),
            orders=np.zeros((count, 6), np.int64),
            period=zero + 1,
            arma=none,
            terms=Ragged.empty(count, np.int64),
            beta=none,
            beta_root=none,
            held=Ragged.empty(count, np.bool_),
            sigma2=nan,
            loglik=nan,
            nobs=zero,
            converged=zero > 0,
            centre=np.zeros(count),
            state=none,
            covariance=none,
            dense=zero > 0,
        )

    @property
    def parameter_count(self) -> Array:
        """Estimated coefficients, without the variance."""
        return np.bincount(self.held.owners[~self.held.values], minlength=len(self))

    @property
    def arma_held(self) -> Array:
        """`held` for the flat values of `arma`."""
        return self.held.slices(self.held.offsets[:-1], self.arma.lengths).values


def state_size(orders: Array, period: Array) -> Array:
    p, d, q, sp, sd, sq = orders.T
    return np.maximum(p + d + (sp + sd) * period, q + sq * period) + 1


def criterion(name: str, loglik: Array, coefficients: Array, nobs: Array) -> Array:
    """AIC, AICc or BIC. The variance counts as a parameter."""
    k = coefficients + 1
    if name == "bic":
        return -2 * loglik + k * np.log(np.maximum(nobs, 1))
    spare = nobs - k - 1
    correction = np.where(spare > 0, 2 * k * (k + 1) / np.maximum(spare, 1), np.inf)
    return -2 * loglik + 2 * k + (correction if name == "aicc" else 0)


@dataclass(frozen=True)
class Models(Table):
    """One series a row. The first of its components is its best model."""

    ids: Array
    fit_status: Array
    fit_reason: Array
    update_problem: Array  # what was wrong with the data of the latest update, if anything
    calendar: Calendar
    length: Array  # steps seen, gaps included: the time of the first forecast
    box_cox: Array  # NaN for no transform
    components: Nested
    spec: Model
    regressor_names: tuple[str, ...]
    style: Style

    @property
    def terms(self) -> Terms:
        return Terms.of(self.spec, self.regressor_names)

    @property
    def status(self) -> Array:
        return np.maximum(
            self.fit_status, np.where(self.update_problem == "", Status.OK, Status.FALLBACK)
        )

    @property
    def reason(self) -> Array:
        reason, rows = self.fit_reason.copy(), np.flatnonzero(self.update_problem != "")
        add_reason(reason, rows, self.update_problem[rows])
        return reason

    @property
    def future(self) -> Calendar:
        """The calendar that starts at the first forecast."""
        return self.calendar.shifted(self.length)

    @classmethod
    def failed(cls, panel: Panel, spec: Model, reasons: Array) -> "Models":
        """No model for any series of the panel."""
        count = len(panel)
        return cls(
            ids=panel.ids,
            fit_status=np.full(count, Status.FAILED),
            fit_reason=reasons,
            update_problem=texts(count),
            calendar=panel.calendar,
            length=panel.values.lengths,
            box_cox=np.full(count, np.nan),
            components=Nested(np.ones(count, np.int64), Components.blank(count)),
            spec=spec,
            regressor_names=panel.regressor_names,
            style=panel.style,
        )

    def check_start(self, spec: Model, regressors: tuple[str, ...]) -> None:
        """An automatic model keeps the earlier terms, so their numbers must mean the same."""
        if not isinstance(spec, ARIMA) and self.terms != Terms.of(spec, regressors):
            raise UsageError(
                "An automatic model can start only from a fit with the same regressors, in the "
                "same order, and the same Fourier periods."
            )

    def matching(self, panel: Panel, spec: Model) -> "Models":
        """For each series of the panel its model here, or a failed one, to start a refit from."""
        self.check_start(spec, panel.regressor_names)
        where = positions(panel.ids, self.ids)
        rows = np.flatnonzero(where >= 0)
        found = replace(self.take(where[rows]), ids=panel.ids[rows])
        blank = Models.failed(panel, spec, texts(len(panel)))
        return gather([(np.arange(len(panel)), blank), (rows, found)])

    def best(self) -> Components:
        items: Components = self.components.items
        return items if len(items) == len(self) else items.take(self.components.firsts)

    def used_regressors(self) -> Array:
        """Which regressors (series, k) any component of each series has a coefficient for."""
        terms, k = self.components.items.terms, len(self.regressor_names)
        column = terms.values - FIRST_REGRESSOR
        named = (column >= 0) & (column < k)
        used = np.zeros((len(self), k), bool)
        used[self.components.owners[terms.owners[named]], column[named]] = True
        return used

    def lacking_future(self, future: Array) -> Array:
        """Which regressors (series, k) a forecast needs, but ``future`` does not fully give."""
        return self.used_regressors() & ~np.isfinite(future).all(axis=1)


@dataclass(frozen=True)
class Tried(Table):
    """The candidates of a search."""

    orders: Array
    constant: Array
    score: Array  # the criterion
    rejected: Array  # for a root near the unit circle


@dataclass(frozen=True)
class Fitted(Table):
    """What fitting gives for each series. A part that was not asked for is None."""

    models: Models
    fitted: Ragged | None = None  # one-step predictions, on the scale of the data
    residuals: Ragged | None = None  # their errors, on the scale of the model
    variances: Ragged | None = None  # of those errors, over sigma2
    tried: Nested | None = None
    covariance: Ragged | None = None  # (k, k) of the best model's ARMA and regression coefficients


def add_reason(reasons: Array, rows: Array, text: str | list[str] | Array) -> None:
    """Append ``text`` to the reasons of ``rows``, in place."""
    before = reasons[rows]
    reasons[rows] = np.where(before == "", before, before + "; ") + np.asarray(text, object)
