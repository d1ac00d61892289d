"""One ARMA process with given coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from boxjax._analysis import given, roots, theory
from boxjax._analysis.roots import Cancellation, Side
from boxjax._api import backends, prepare
from boxjax._api.fit import Fit
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, Floats
from boxjax._base.errors import UsageError
from boxjax._engine import statistics
from boxjax._estimation import differencing
from boxjax._model.orders import POLYNOMIAL_NAMES
from boxjax._model.specs import ARIMA

_FACTORS = "ar", "ma", "seasonal_ar", "seasonal_ma"  # the fields that hold coefficients
_ON_THE_CIRCLE = 1 + 1e-10  # the largest modulus that rounding gives to a unit root
_SAME_ROOT = 1e-6  # the distance that rounding puts between two copies of an inverse root
_VARIANCES = 1e-300, 1e300  # nearly all that a float can hold
_MOST_OBSERVATIONS = 10**15  # which a float still counts exactly
_MOST_SIMULATED = 10**8  # series


def multiply_factors(*factors: Sequence[float]) -> Floats:
    """Multiply polynomials.

    Args:
        *factors: Each in rising powers of B, such as ``[1, -0.9]`` for 1 - 0.9B.

    Example:
        >>> from boxjax.process import multiply_factors
        >>> multiply_factors([1, -0.9], [1, 0.5]).round(2)
        array([ 1.  , -0.4 , -0.45])
    """
    return theory.product([check.numbers("A factor", factor) for factor in factors])


@dataclass(frozen=True)
class ARMA:
    """A process with these coefficients. ``a + b`` is the sum of two independent ones.

    Methods that take ``d`` and ``D`` treat it as the differences of an integrated series.

    Args:
        ar, ma: As in ``(1 - ar1 B - ...)(y - mean) = (1 + ma1 B + ...) e``.
        seasonal_ar, seasonal_ma: The same, for further factors in ``B^period``.
        period: Observations per season.
        sigma2: The variance of the innovations.
        mean: That of the process.

    Example:
        >>> from boxjax.process import ARMA
        >>> process = ARMA(ar=[0.9], ma=[0.5])
        >>> process.psi(3).round(3)
        array([1.   , 1.4  , 1.26 , 1.134])
        >>> process.acf(2).round(3)
        array([1.   , 0.944, 0.85 ])
    """

    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    seasonal_ar: Sequence[float] = ()
    seasonal_ma: Sequence[float] = ()
    period: int = 1
    sigma2: float = 1.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {}
        for name in _FACTORS:
            checked[name] = tuple(check.numbers(name, getattr(self, name)).tolist())
        checked["period"] = check.whole("period", self.period, 1, limits.PERIOD)
        checked["sigma2"] = check.number("sigma2", self.sigma2, *_VARIANCES)
        checked["mean"] = check.number("mean", self.mean)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if (self.seasonal_ar or self.seasonal_ma) and self.period == 1:
            raise UsageError("Seasonal coefficients need a period of 2 or more, such as period=12.")

    @property
    def ar_roots(self) -> Array:
        """The complex roots of the AR side, with those of its seasonal factor."""
        return 1 / _ar_side(self).inverse_roots

    @property
    def ma_roots(self) -> Array:
        """The complex roots of the MA side, with those of its seasonal factor."""
        return 1 / _ma_side(self).inverse_roots

    @property
    def is_causal(self) -> bool:
        """Whether every AR root is outside the unit circle."""
        return bool((np.abs(self.ar_roots) > _ON_THE_CIRCLE).all())

    @property
    def is_invertible(self) -> bool:
        """Whether every MA root is outside the unit circle."""
        return bool((np.abs(self.ma_roots) > _ON_THE_CIRCLE).all())

    def factor_table(self, part: str = "ar") -> Any:
        """A pandas table of one side's first- and second-order factors.

        Args:
            part: ``"ar"`` or ``"ma"``.
        """
        import pandas as pd  # slow to import, and arrays need it nowhere else

        is_ar = check.choice("part", part, ("ar", "ma")) == "ar"
        side = _ar_side(self) if is_ar else _ma_side(self)
        return pd.DataFrame(roots.factor_table(side.inverse_roots))

    def expanded(self) -> "ARMA":
        """The same process with its seasonal factors multiplied out."""
        return self._with_sides(_ar_side(self).whole, _ma_side(self).whole)

    def common_factor(self, tolerance: float = 1e-4) -> Floats:
        """The polynomial that divides both sides, in rising powers of B.

        Args:
            tolerance: Inverse roots that are this close count as equal.
        """
        return roots.from_inverse_roots(self._cancelled(tolerance).common)

    def reduced(self, tolerance: float = 1e-4) -> "ARMA":
        """The process with its `common_factor` cancelled.

        Args:
            tolerance: As in `common_factor`.
        """
        common, ar, ma = self._cancelled(tolerance)
        if not len(common):
            return self
        return self._with_sides(roots.from_inverse_roots(ar), roots.from_inverse_roots(ma))

    def twin(self) -> "ARMA":
        """The causal and invertible process with the same autocovariances."""
        coefficients: dict[str, Any] = {}
        sigma2 = self.sigma2
        for name, sign in zip(_FACTORS, roots.SIGNS, strict=True):
            polynomial, gain = roots.reflected(_polynomial(getattr(self, name), sign))
            coefficients[name] = tuple(sign * polynomial[1:])
            sigma2 *= gain**sign  # an AR factor divides the spectrum, and an MA one multiplies it
        return replace(self, sigma2=sigma2, **coefficients)

    def __add__(self, other: "ARMA") -> "ARMA":
        if not isinstance(other, ARMA):
            return NotImplemented
        own_ar = _ar_side(self).whole
        other_ar = _ar_side(other).whole
        # Both AR sides together turn the sum into that of two moving averages.
        acvf = theory.autocovariances_of_sum(
            np.convolve(_ma_side(self).whole, other_ar) * self.sigma2**0.5,
            np.convolve(_ma_side(other).whole, own_ar) * other.sigma2**0.5,
        )
        ma, sigma2 = roots.spectral_factor(acvf)
        total = self._with_sides(np.convolve(own_ar, other_ar), ma)
        return replace(total, sigma2=sigma2, mean=self.mean + other.mean).reduced(_SAME_ROOT)

    def psi(self, lags: int, d: int = 0, D: int = 0) -> Floats:
        """The weights of the series on its innovations: ``y = sum(psi[j] B^j) e``.

        Args:
            lags: The last lag. The first is 0.
            d, D: How often the series is differenced, plainly and seasonally, to give the process.
        """
        ar = np.convolve(_ar_side(self).whole, self._differencing(d, D))
        return theory.impulse_response(_ma_side(self).whole, ar, _checked_lags(lags))

    def pi(self, lags: int, d: int = 0, D: int = 0) -> Floats:
        """The weights of the innovation on the series: ``e = sum(pi[j] B^j) y``.

        Args:
            lags, d, D: As in `psi`.
        """
        ar = np.convolve(_ar_side(self).whole, self._differencing(d, D))
        return theory.impulse_response(ar, _ma_side(self).whole, _checked_lags(lags))

    def acvf(self, lags: int) -> Floats:
        """The autocovariances.

        Args:
            lags: The last lag. The first is 0.
        """
        twin = self.twin()
        _require_causal(twin)
        ar = _ar_side(twin).whole
        ma = _ma_side(twin).whole
        engine = backends.local().engine
        return twin.sigma2 * theory.autocovariances(engine, ar, ma, _checked_lags(lags))

    def acf(self, lags: int) -> Floats:
        """The autocorrelations.

        Args:
            lags: The last lag. The first is 0.
        """
        acvf = self.acvf(lags)
        return acvf / acvf[0]

    def pacf(self, lags: int) -> Floats:
        """The partial autocorrelations.

        Args:
            lags: The last lag. The first is 0, where the result is 1.
        """
        acvf = self.acvf(lags)
        partials = statistics.partial_autocorrelations(backends.local().engine, acvf[None])[0]
        return np.r_[1, partials]

    def spectrum(self, frequencies: Sequence[float]) -> Floats:
        """The spectral density, which integrates to the variance over -0.5 to 0.5.

        Args:
            frequencies: In cycles per step.
        """
        checked = check.numbers("frequencies", frequencies)
        of_ar = theory.squared_gain(_ar_side(self).whole, checked)
        of_ma = theory.squared_gain(_ma_side(self).whole, checked)
        with np.errstate(divide="ignore"):  # at a unit root the density is infinite
            return self.sigma2 * of_ma / of_ar

    def estimate_covariance(self, n: int = 1) -> Floats:
        """The asymptotic covariance of the ML estimates: ar, ma, seasonal ar, seasonal ma.

        Args:
            n: The number of observations.
        """
        n = check.whole("n", n, 1, _MOST_OBSERVATIONS)
        is_redundant = len(self._cancelled(_SAME_ROOT).common) > 0
        if is_redundant or not (self.is_causal and self.is_invertible):
            raise UsageError(
                "The process must be causal, invertible and reduced: see twin() and reduced()."
            )
        information = theory.information(backends.local().engine, _ar_side(self), _ma_side(self))
        return np.linalg.inv(information) / n

    def error_covariance(self, horizon: int, d: int = 0, D: int = 0) -> Floats:
        """The covariance (horizon, horizon) of the errors of forecasts from a long past.

        Args:
            horizon: Steps ahead.
            d, D: As in `psi`.
        """
        horizon = check.whole("horizon", horizon, 1, limits.LAGS)
        weights = np.tril(toeplitz(self.psi(horizon - 1, d, D)))
        return self.sigma2 * weights @ weights.T

    def simulate(self, n: int, series: int = 1, *, d: int = 0, D: int = 0, seed: int = 0) -> Floats:
        """Gaussian series (series, n) that start in the stationary distribution.

        Args:
            n, series: The length of each, and how many there are.
            d, D: How often they are then summed up from zero, which turns the mean into a drift.
            seed: The same one gives the same series.
        """
        _require_causal(self)
        n = check.whole("n", n, 1, limits.LENGTH)
        series = check.whole("series", series, 1, _MOST_SIMULATED)
        ar = _ar_side(self).whole
        ma = _ma_side(self).whole
        reach = max(len(ar), len(ma))
        noise = np.random.default_rng(check.seed(seed)).standard_normal((series, reach + n))

        # The past explains all of the first values but for their forecast errors.
        predictable = toeplitz(self.acvf(reach - 1)) - self.error_covariance(reach)
        innovations = noise[:, reach:] * self.sigma2**0.5
        paths = theory.stationary_paths(ar, ma, predictable, noise[:, :reach], innovations)
        return lfilter([1.0], self._differencing(d, D), paths + self.mean)

    def apply(self, data: Any, d: int = 0, D: int = 0, **table: Any) -> Fit:
        """The process as the model of every series, with nothing estimated.

        Its forecasts with ``intervals="plugin"`` are the best linear predictions, with exact
        finite-sample variances.

        Args:
            data, **table: As in `boxjax.fit`.
            d, D: As in `psi`. With either, the mean must be zero.

        Example:
            >>> from boxjax.process import ARMA
            >>> ARMA(ar=[0.5], mean=10).apply([9, 11, 14]).forecast(3).mean.round(2)
            array([[12. , 11. , 10.5]])
        """
        panel = prepare.read(data, None, table)
        _require_causal(self)
        if self.mean and d + D:
            raise UsageError(
                "With d or D the mean must be zero. For a drift, use ARIMA(fixed=...)."
            )
        model = self._as_model(d, D)
        members = given.held_members(model, self.sigma2, len(panel))
        return given.apply(backends.local().engine, panel, model, members)

    def backcast(self, data: Any, steps: int, d: int = 0, D: int = 0, **table: Any) -> Floats:
        """The best linear estimates (series, steps) of the values before each series, in order.

        Args:
            data, d, D, **table: As in `apply`.
            steps: How far back they go.
        """
        panel = prepare.read(data, None, table)
        backwards = self.apply(replace(panel, values=panel.values.reversed()), d, D)
        return backwards.forecast(steps, levels=(), intervals="plugin").mean[:, ::-1]

    def truncated_forecast(self, data: Any, horizon: int, **table: Any) -> Floats:
        """Forecasts (series, horizon) that take values before the series as equal to the mean.

        Args:
            data, **table: As in `boxjax.fit`. A series with gaps gets NaN.
            horizon: Steps ahead.
        """
        horizon = check.whole("horizon", horizon, 1, limits.HORIZON)
        series = prepare.read(data, None, table).values
        ar = _ar_side(self).whole
        ma = _ma_side(self).whole
        return theory.truncated_forecasts(ar, ma, self.mean, series, horizon)

    def _with_sides(self, ar: Floats, ma: Floats) -> "ARMA":
        """With these whole polynomials in place of all four factors."""
        return replace(self, ar=tuple(-ar[1:]), ma=tuple(ma[1:]), seasonal_ar=(), seasonal_ma=())

    def _cancelled(self, tolerance: float) -> Cancellation:
        tolerance = check.number("tolerance", tolerance, 0, 1)
        return roots.cancel(_ar_side(self), _ma_side(self), tolerance)

    def _differencing(self, d: int, seasonal_d: int) -> Floats:
        ARIMA((0, d, 0), (0, seasonal_d, 0), self.period)  # raises unless both are allowed
        return differencing.polynomial(d, seasonal_d, self.period)

    def _as_model(self, d: int, seasonal_d: int) -> ARIMA:
        """The specification that holds every coefficient at this process's value."""
        constant = {} if d + seasonal_d else {"mean": self.mean}
        arma = {
            f"{prefix}{lag}": value
            for prefix, name in zip(POLYNOMIAL_NAMES, _FACTORS, strict=True)
            for lag, value in enumerate(getattr(self, name), 1)
        }
        order = len(self.ar), d, len(self.ma)
        seasonal_order = len(self.seasonal_ar), seasonal_d, len(self.seasonal_ma)
        return ARIMA(order, seasonal_order, self.period, fixed=arma | constant)


def _polynomial(coefficients: Sequence[float], sign: int) -> Floats:
    return np.r_[1, sign * np.array(coefficients)]


def _ar_side(process: ARMA) -> Side:
    return Side(_polynomial(process.ar, -1), _polynomial(process.seasonal_ar, -1), process.period)


def _ma_side(process: ARMA) -> Side:
    return Side(_polynomial(process.ma, 1), _polynomial(process.seasonal_ma, 1), process.period)


def _require_causal(process: ARMA) -> None:
    if not process.is_causal:
        raise UsageError(
            "The process is not causal: an AR root is on or inside the unit circle. Use its "
            "twin(), or take a unit root out and pass it as d or D."
        )


def _checked_lags(lags: int) -> int:
    return check.whole("lags", lags, 0, limits.LENGTH)
