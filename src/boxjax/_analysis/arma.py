"""One ARMA process with given coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.signal import lfilter

from boxjax._analysis import given, roots
from boxjax._api.fit import Fit
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array
from boxjax._base.errors import UsageError
from boxjax._data.inputs import reading_from, to_panel
from boxjax._engine import statistics
from boxjax._estimation import differencing
from boxjax._model.fitted import MEAN
from boxjax._model.specs import ARIMA, ARMA_NAMES

_PARTS = "ar", "ma", "seasonal_ar", "seasonal_ma"
_SIGNS = -1, 1, -1, 1


def multiply_factors(*factors: Sequence[float]) -> Array:
    """Multiply polynomials given in rising powers of B, such as ``[1, -0.9]`` for 1 - 0.9B."""
    return reduce(np.convolve, [check.numbers("A factor", x) for x in factors], np.ones(1))


@dataclass(frozen=True)
class ARMA:
    """A process with these coefficients. ``a + b`` is the sum of two independent ones.

    Methods that take ``d`` and ``D`` treat it as the differences of an integrated series.
    """

    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    seasonal_ar: Sequence[float] = ()
    seasonal_ma: Sequence[float] = ()
    period: int = 1
    sigma2: float = 1.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        values: dict[str, Any] = {
            n: tuple(check.numbers(n, getattr(self, n)).tolist()) for n in _PARTS
        }
        values["period"] = check.whole("period", self.period, 1, limits.PERIOD)
        values["sigma2"] = check.number("sigma2", self.sigma2, 1e-300, 1e300)
        values["mean"] = check.number("mean", self.mean)
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if (self.seasonal_ar or self.seasonal_ma) and self.period == 1:
            raise UsageError("Seasonal coefficients need a period of 2 or more, such as period=12.")

    def _factors(self) -> list[Array]:
        return [
            np.r_[1, s * np.array(getattr(self, n))] for n, s in zip(_PARTS, _SIGNS, strict=True)
        ]

    def _whole(self, part: int, d: int = 0, D: int = 0) -> Array:
        factors = self._factors()
        product = np.convolve(factors[part], roots.stretched(factors[part + 2], self.period))
        if (d, D) != (0, 0):
            ARIMA((0, d, 0), (0, D, 0), self.period)
        return np.convolve(product, differencing.polynomial(d, D, self.period))

    def _inverse_roots(self, part: int) -> Array:
        factors = self._factors()
        seasonal = roots.seasonal_inverse_roots(factors[part + 2], self.period)
        return np.concatenate([roots.inverse_roots(factors[part]), seasonal])

    def _with(self, ar: Array, ma: Array) -> "ARMA":
        return ARMA(tuple(-ar[1:]), tuple(ma[1:]), (), (), self.period, self.sigma2, self.mean)

    def _require_causal(self) -> None:
        if not self.is_causal:
            raise UsageError(
                "The process is not causal: an AR root is on or inside the unit circle. Use its "
                "twin(), or take a unit root out and pass it as d or D."
            )

    def expanded(self) -> "ARMA":
        """The same process with its seasonal factors multiplied out."""
        return self._with(self._whole(0), self._whole(1))

    @property
    def ar_roots(self) -> Array:
        return 1 / self._inverse_roots(0)

    @property
    def ma_roots(self) -> Array:
        return 1 / self._inverse_roots(1)

    @property
    def is_causal(self) -> bool:
        return bool((np.abs(self.ar_roots) > 1 + 1e-10).all())

    @property
    def is_invertible(self) -> bool:
        return bool((np.abs(self.ma_roots) > 1 + 1e-10).all())

    def factor_table(self, part: str = "ar") -> Any:
        """A pandas table of the ``"ar"`` or ``"ma"`` part's first- and second-order factors."""
        import pandas as pd

        which = check.choice("part", part, ("ar", "ma")) == "ma"
        return pd.DataFrame(roots.factor_table(self._inverse_roots(which)))

    def _cancelled(self, tolerance: float) -> tuple[Array, Array, Array]:
        tolerance = check.number("tolerance", tolerance, 0, 1)
        return roots.cancel(self._inverse_roots(0), self._inverse_roots(1), tolerance)

    def common_factor(self, tolerance: float = 1e-4) -> Array:
        """The polynomial that divides both sides, taking inverse roots this close as equal."""
        return roots.from_inverse_roots(self._cancelled(tolerance)[0])

    def reduced(self, tolerance: float = 1e-4) -> "ARMA":
        """The process with its `common_factor` cancelled."""
        common, ar, ma = self._cancelled(tolerance)
        return (
            self._with(roots.from_inverse_roots(ar), roots.from_inverse_roots(ma))
            if len(common)
            else self
        )

    def twin(self) -> "ARMA":
        """The causal and invertible process with the same autocovariances."""
        changes: dict[str, Any] = {"sigma2": self.sigma2}
        for name, sign, factor in zip(_PARTS, _SIGNS, self._factors(), strict=True):
            polynomial, gain = roots.reflected(factor)
            changes[name] = tuple(sign * polynomial[1:])
            changes["sigma2"] *= gain**sign
        return replace(self, **changes)

    def __add__(self, other: "ARMA") -> "ARMA":
        if not isinstance(other, ARMA):
            return NotImplemented
        sides = [
            np.convolve(a._whole(1), b._whole(0)) * a.sigma2**0.5
            for a, b in ((self, other), (other, self))
        ]
        acvf = np.zeros(max(map(len, sides)))
        for side in sides:
            acvf[: len(side)] += np.correlate(side, side, "full")[len(side) - 1 :]
        ma, sigma2 = roots.spectral_factor(acvf)
        total = self._with(np.convolve(self._whole(0), other._whole(0)), ma)
        return replace(total, sigma2=sigma2, mean=self.mean + other.mean).reduced(1e-6)

    def psi(self, lags: int, d: int = 0, D: int = 0) -> Array:
        """Weights 0 to ``lags`` of the series on its innovations."""
        return lfilter(self._whole(1), self._whole(0, d, D), _impulse(lags))

    def pi(self, lags: int, d: int = 0, D: int = 0) -> Array:
        """Weights 0 to ``lags`` of the innovation on the series: ``e = sum(pi[j] B^j) y``."""
        return lfilter(self._whole(0, d, D), self._whole(1), _impulse(lags))

    def acvf(self, lags: int) -> Array:
        """Autocovariances at lags 0 to ``lags``."""
        twin = self.twin()
        twin._require_causal()
        count = len(_impulse(lags))
        return (
            twin.sigma2
            * statistics.autocovariances(twin._whole(0)[None], twin._whole(1)[None], count)[0]
        )

    def acf(self, lags: int) -> Array:
        """Autocorrelations at lags 0 to ``lags``."""
        acvf = self.acvf(lags)
        return acvf / acvf[0]

    def pacf(self, lags: int) -> Array:
        """Partial autocorrelations at lags 0 to ``lags``; 1 at lag 0."""
        return np.r_[1, statistics.partial_autocorrelations(self.acvf(lags)[None])[0]]

    def spectrum(self, frequencies: Sequence[float]) -> Array:
        """The spectral density, which integrates to the variance over -0.5 to 0.5."""
        z = np.exp(-2j * np.pi * check.numbers("frequencies", frequencies))
        with np.errstate(divide="ignore"):
            ar, ma = (np.abs(np.polyval(self._whole(part)[::-1], z)) ** 2 for part in (0, 1))
            return self.sigma2 * ma / ar

    def estimate_covariance(self, n: int = 1) -> Array:
        """The asymptotic covariance of the ML estimates from n observations.

        Its order is ar, ma, seasonal ar, seasonal ma.
        """
        n = check.whole("n", n, 1, 10**15)
        if not (self.is_causal and self.is_invertible) or len(self._cancelled(1e-6)[0]):
            raise UsageError(
                "The process must be causal, invertible and reduced: see twin() and reduced()."
            )
        # Each score is a filter of one AR process, the one with all four factors.
        steps = 1, 1, self.period, self.period
        factors = [roots.stretched(x, step) for x, step in zip(self._factors(), steps, strict=True)]
        whole = multiply_factors(*map(list, factors))
        filters = np.zeros((sum(len(getattr(self, name)) for name in _PARTS), len(whole)))
        rows = iter(filters)
        for i, (name, step) in enumerate(zip(_PARTS, steps, strict=True)):
            others = reduce(np.convolve, factors[:i] + factors[i + 1 :])
            for j in range(1, len(getattr(self, name)) + 1):
                next(rows)[j * step : j * step + len(others)] = others
        acvf = statistics.autocovariances(whole[None], np.ones((1, 1)), len(whole))[0]
        lag = np.abs(np.subtract.outer(*[np.arange(len(whole))] * 2))
        return np.linalg.inv(filters @ acvf[lag] @ filters.T) / n

    def error_covariance(self, horizon: int, d: int = 0, D: int = 0) -> Array:
        """The covariance of the forecast errors at steps 1 to ``horizon``, from a long past."""
        psi = self.psi(check.whole("horizon", horizon, 1, limits.LAGS) - 1, d, D)
        weights = np.tril(psi[np.subtract.outer(*[np.arange(len(psi))] * 2)])
        return self.sigma2 * weights @ weights.T

    def simulate(self, n: int, series: int = 1, *, d: int = 0, D: int = 0, seed: int = 0) -> Array:
        """Gaussian series (series, n) that start in the stationary distribution.

        With ``d`` or ``D`` they are then summed up from zero, so that the mean becomes a drift.
        """
        self._require_causal()
        n, series = check.whole("n", n, 1, limits.LENGTH), check.whole("series", series, 1, 10**8)
        ar, ma = self._whole(0), self._whole(1)
        size = max(len(ar), len(ma))
        noise = np.random.default_rng(check.seed(seed)).standard_normal((series, size + n))
        # The filter's state holds the past's part in the next values, which is all of their
        # covariance but for the part of the innovations to come.
        lag = np.subtract.outer(*[np.arange(size)] * 2)
        past = self.acvf(size - 1)[np.abs(lag)] - self.error_covariance(size)
        variances, directions = np.linalg.eigh(past)
        predicted = noise[:, :size] @ (directions * np.sqrt(np.maximum(variances, 0))).T
        state = lfilter(ar, 1, predicted)[:, : size - 1]
        values = noise[:, size:] * self.sigma2**0.5
        values = lfilter(ma, ar, values, zi=state)[0] if size > 1 else values
        return lfilter([1.0], ARMA(period=self.period)._whole(0, d, D), values + self.mean)

    def _model(self, d: int, D: int) -> ARIMA:
        self._require_causal()
        p, q, sp, sq = (len(getattr(self, name)) for name in _PARTS)
        if self.mean and d + D:
            raise UsageError(
                "With d or D the mean must be zero. For a drift, use ARIMA(fixed=...)."
            )
        parts = zip(ARMA_NAMES, _PARTS, strict=True)
        fixed = {
            f"{short}{i + 1}": x for short, name in parts for i, x in enumerate(getattr(self, name))
        }
        return ARIMA(
            (p, d, q),
            (sp, D, sq),
            self.period,
            fixed=fixed | ({} if d + D else {"mean": self.mean}),
        )

    def apply(self, data: Any, d: int = 0, D: int = 0, **table: Any) -> Fit:
        """The process as the model of every series, with nothing estimated.

        Its forecasts with ``intervals="plugin"`` are the best linear predictions, with exact
        finite-sample variances.
        """
        panel = to_panel(data, None, reading_from(table))
        model, ones = self._model(d, D), np.ones((len(panel), 1))
        arma = ones * np.concatenate([getattr(self, name) for name in _PARTS])
        terms = np.array([] if d + D else [MEAN], np.int64)
        beta = ones * np.full(len(terms), self.mean)
        parts = given.components(model, arma, terms, beta, ones[:, 0] * self.sigma2, held=True)
        return Fit(given.apply(panel, model, parts), panel)

    def backcast(self, data: Any, steps: int, d: int = 0, D: int = 0, **table: Any) -> Array:
        """The best linear estimates (series, steps) of the values before each series, in order."""
        panel = to_panel(data, None, reading_from(table))
        backwards = self.apply(replace(panel, values=panel.values.reversed()), d, D)
        return backwards.forecast(steps, (), intervals="plugin").mean[:, ::-1]

    def truncated_forecast(self, data: Any, horizon: int, **table: Any) -> Array:
        """Forecasts (series, horizon) that take values before the series as equal to the mean.

        NaN for a series with gaps.
        """
        horizon = check.whole("horizon", horizon, 1, limits.HORIZON)
        values = to_panel(data, None, reading_from(table)).values
        ar, ma = self._whole(0), self._whole(1)
        found = np.full((len(values), horizon), np.nan)
        for rows, matrix in given.equal_lengths(values):
            errors = np.pad(lfilter(ar, ma, matrix - self.mean), [(0, 0), (0, horizon)])
            found[rows] = lfilter(ma, ar, errors)[:, -horizon:] + self.mean
            found[rows[np.isnan(matrix[:, 0])]] = np.nan
        return found


def _impulse(lags: int) -> Array:
    return np.eye(1, check.whole("lags", lags, 0, limits.LENGTH) + 1)[0]
