"""Backtests, sample paths, and intervals from past errors."""

import numpy as np
import pandas as pd
import pytest
from datasets import AIRLINE, air_passengers, long_table
from numpy.testing import assert_allclose, assert_array_equal

import boxjax as bj

AIR = air_passengers()
CUTOFFS = 126, 132, 138


@pytest.mark.parametrize("strategy", ["held", "refit", "reselect"])
@pytest.mark.parametrize("model", [AIRLINE, bj.AutoARIMA(12)], ids=["fixed", "auto"])
def test_each_strategy_is_what_doing_it_by_hand_gives(model, strategy):
    found = bj.backtest([AIR, AIR[:8]], model, horizon=6, origins=3, step=6, strategy=strategy)
    first = bj.fit(AIR[:126], model)
    for i, n in enumerate(CUTOFFS):
        if strategy == "held":
            fit = first.update([AIR[126:n]])
        else:
            fit = bj.fit(
                AIR[:n], model, start=first if strategy == "refit" and model != AIRLINE else None
            )
        assert_allclose(found.upper[0, i], fit.forecast(6).upper[95][0], rtol=1e-9, equal_nan=False)
        assert_array_equal(found.actual[0, i], AIR[n : n + 6])
    assert list(found.status) == ["ok", "failed"]


def test_the_measures_and_the_baseline():
    found = bj.backtest(long_table({"air": AIR}), AIRLINE, horizon=6, origins=3, step=6, level=80)
    actual, lower, upper = found.actual[0], found.lower[0], found.upper[0]
    scale = np.array([np.abs(AIR[12:n] - AIR[: n - 12]).mean() for n in CUTOFFS])[:, None]
    naive = np.array([AIR[n - 12 : n - 6] for n in CUTOFFS])
    table = found.by_series()
    for row, guess in enumerate([found.mean[0], naive]):
        error = np.abs(actual - guess)
        expected = (
            np.sqrt(np.mean(error**2)),
            error.mean(),
            np.mean(error / scale),
            np.mean(200 * error / (actual + guess)),
        )
        assert_allclose(
            list(table.loc[row, ["rmse", "mae", "mase", "smape"]]), expected, equal_nan=False
        )
    miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    assert_allclose(
        list(table.loc[0, ["coverage", "msis"]]),
        [np.mean(miss == 0), np.mean((upper - lower + 10 * miss) / scale)],
        equal_nan=False,
    )
    assert_allclose(
        found.by_horizon().mae[::2], np.abs(actual - found.mean[0]).mean(axis=0), equal_nan=False
    )
    assert found.summary().mase[0] == table.mase[0]
    first = found.to_frame().iloc[0]
    assert first.cutoff == pd.Timestamp("2010-06-01")
    assert first.ds == pd.Timestamp("2010-07-01")


def test_a_backtest_uses_the_known_future_regressors():
    x = np.random.default_rng(0).standard_normal(60)
    found = bj.backtest(
        5 * x + 0.01 * np.sin(np.arange(60)), bj.ARIMA(), horizon=3, exog=x, strategy="held"
    )
    assert found.summary().mae[0] < 0.02


def test_sample_paths_have_the_forecasts_distribution_and_are_seeded_by_id():
    fit = bj.fit({"a": AIR, "b": AIR, "bad": []}, AIRLINE)
    paths, found = fit.simulate(14, 20_000, seed=1), fit.forecast(14, intervals="plugin")
    assert (np.abs(paths[0].mean(axis=0) - found.mean[0]) < 4 * found.se[0] / 20_000**0.5).all()
    coef = fit["a"].coef
    process = bj.process.ARMA(
        ma=[coef["ma1"]], seasonal_ma=[coef["sma1"]], period=12, sigma2=fit.sigma2[0]
    )
    assert_allclose(np.cov(paths[0].T), process.error_covariance(14, 1, 1), rtol=0.1)
    assert abs(np.corrcoef(paths[:2, :, 0])[0, 1]) < 0.03
    assert np.isnan(paths[2]).all()
    assert_array_equal(bj.fit({"b": AIR}, AIRLINE).simulate(14, 20_000, seed=1)[0], paths[1])


@pytest.mark.parametrize("kind", ["bootstrap", "conformal"])
def test_intervals_from_past_errors_cover_skewed_series(kind):
    y = (np.random.default_rng(1).exponential(size=(500, 153)) - 1).cumsum(axis=1)
    fit = bj.fit(y[:, :150], bj.ARIMA((0, 1, 0)))
    found, normal = fit.forecast(3, 80, intervals=kind), fit.forecast(3, 80)
    ours, theirs = (
        np.mean((x.lower[80] < y[:, 150:])[:, 0] & (y[:, 150:] < x.upper[80])[:, 0])
        for x in (found, normal)
    )
    assert abs(ours - 0.8) < 0.05 < abs(theirs - 0.8)
    assert np.isfinite(found.mean).all()
    assert_array_equal(found.mean, normal.mean)


@pytest.mark.parametrize("kind", ["bootstrap", "conformal"])
def test_too_little_history_is_reported(kind):
    fit = bj.fit([AIR[:8], []], bj.ARIMA((0, 1, 0)))
    found = fit.forecast(3, intervals=kind)
    assert list(found.status) == ["fallback", "failed"]
    assert kind in found.reason[0]
    assert np.isfinite(found.upper[95][0]).all()
    assert_array_equal(found.upper[95], fit.forecast(3).upper[95])
    with pytest.raises(ValueError, match="history"):
        fit.update({0: [1.0]}).forecast(3, intervals=kind)
