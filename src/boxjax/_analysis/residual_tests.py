"""Tests of whether residuals are Gaussian white noise. No JAX.

Each row of ``residuals`` is a series, with NaN at gaps and beyond its end.
"""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from boxjax._analysis import correlation
from boxjax._base.columnar import Array, Bools, Floats, Ints, Ragged

# The default lags of the tests of autocorrelation. More of them see further, but dilute the test.
_USUAL_SEASONS = 2
_FEWEST_USUAL_LAGS = 10
_OBSERVATIONS_FOR_A_LAG = 5
_FEWEST_DEGREES_OF_FREEDOM = 3

_NORMAL_KURTOSIS = 3
_OUTLIER_CHANCE = 0.01  # that normal residuals of that number hold so large a one


def run_all(residuals: Floats, lags: int | None, period: Ints, estimated: Ints) -> dict[str, Array]:
    """The columns of `boxjax.diagnose.table` that follow from the residuals.

    Args:
        residuals: With equal variances.
        lags: For the tests of autocorrelation. None chooses them for each series.
        period, estimated: Each series' season, and its number of estimated ARMA coefficients.
    """
    n = correlation.observation_count(residuals)
    chosen_lags = _default_lags(n, period, estimated) if lags is None else np.full(len(n), lags)
    centred = correlation.centred(residuals)
    standardised = centred / np.sqrt((centred * centred).sum(axis=1) / n)[:, None]
    return {
        "n": n,
        **_portmanteau(residuals, n, chosen_lags, estimated),
        **_jarque_bera(standardised, n),
        **_runs_of_signs(residuals, n),
        "outliers": _has_outlier(standardised, n),
    }


def _default_lags(n: Ints, period: Ints, estimated: Ints) -> Ints:
    lags = np.maximum(_USUAL_SEASONS * period, _FEWEST_USUAL_LAGS)
    lags = np.minimum(lags, n // _OBSERVATIONS_FOR_A_LAG)
    lags = np.maximum(lags, estimated + _FEWEST_DEGREES_OF_FREEDOM)
    return np.minimum(lags, n - 1)


def _portmanteau(residuals: Floats, n: Ints, lags: Ints, estimated: Ints) -> dict[str, Array]:
    acf = correlation.autocorrelations(residuals, lags.max())
    rows = np.arange(len(n))
    ljung_box = correlation.ljung_box(acf, n)[rows, lags - 1]
    box_pierce = correlation.box_pierce(acf, n)[rows, lags - 1]
    df = np.where((lags > estimated) & (lags < n), lags - estimated, np.nan)
    return {
        "lags": lags,
        "df": df,
        "ljung_box": ljung_box,
        "ljung_box_p": chdtrc(df, ljung_box),
        "box_pierce": box_pierce,
        "box_pierce_p": chdtrc(df, box_pierce),
    }


def _jarque_bera(standardised: Floats, n: Ints) -> dict[str, Floats]:
    squares = standardised * standardised
    skewness = (squares * standardised).sum(axis=1) / n
    kurtosis = (squares * squares).sum(axis=1) / n
    statistic = n * (skewness**2 / 6 + (kurtosis - _NORMAL_KURTOSIS) ** 2 / 24)
    return {"jarque_bera": statistic, "normality_p": chdtrc(2, statistic)}


def _runs_of_signs(residuals: Floats, n: Ints) -> dict[str, Floats]:
    """The Wald-Wolfowitz test, in its normal approximation. A gap does not end a run."""
    is_positive = Ragged.masked(residuals > 0, ~np.isnan(residuals))
    owners = is_positive.owners
    differs_from_last = np.diff(is_positive.values, prepend=False)
    opens_a_run = differs_from_last | (is_positive.places == 0)
    runs = np.bincount(owners[opens_a_run], minlength=len(n))

    positives = np.bincount(owners[is_positive.values], minlength=len(n))
    expected = 2 * positives * (n - positives) / n + 1
    variance = (expected - 1) * (expected - 2) / (n - 1)
    z = (runs - expected) / np.sqrt(variance)
    return {"runs_z": z, "runs_p": 2 * ndtr(-np.abs(z))}


def _has_outlier(standardised: Floats, n: Ints) -> Bools:
    # By Bonferroni, the chance is shared out over both tails of every residual.
    limit = -ndtri(_OUTLIER_CHANCE / (2 * n))
    largest: Floats = np.abs(standardised).max(axis=1)
    return largest > limit
