"""Models that a person would reject at a glance are not chosen, or not called ok."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import boxjax as bj
from boxjax._api.fit import state_of
from boxjax._estimation import extrapolation
from boxjax._pipeline.fitting import block_of

TAILS = [1, 11], [2, 20], [2, 10, 30], [50], [5, 40, 300], [1, 3, 9, 27], [10, 20, 30, 40, 50]
LAUNCHES = [np.r_[np.zeros(length), tail] for length in (30, 55) for tail in TAILS]
LARGEST = np.array([y.max() for y in LAUNCHES])


@pytest.mark.parametrize("period", [4, 12])
def test_exactly_two_seasons_give_the_season(period):
    season = np.array([80, 150, 60, 190, 110, 130, 75, 145, 110, 95, 120, 100])[:period]
    truth = np.tile(season, 3) + 2.0 * np.arange(3 * period)
    y = truth[: 2 * period] + np.random.default_rng(0).normal(0, 1, (5, 2 * period))
    found = bj.fit(y, bj.AutoARIMA(period)).forecast(period)
    assert list(found.status) == ["ok"] * 5
    assert np.abs(found.mean - truth[2 * period :]).max() < 8


def test_two_seasons_of_noise_seldom_give_one_and_a_doubtful_one_gives_a_reason():
    noise = np.random.default_rng(1).standard_normal((60, 24))
    assert bj.fit(noise, bj.AutoARIMA(12)).orders[:, 4].sum() <= 2
    doubtful = bj.fit([10, 20, 14, 3, 14, 17, 9, 6], bj.AutoARIMA(4))[0]
    assert doubtful.status == "fallback"
    assert "seasonal part was left out" in doubtful.reason


@pytest.mark.parametrize("combine", [1, 3])
def test_a_launch_is_not_extrapolated_wildly_in_any_unit_or_batch(combine):
    model = bj.AutoARIMA(12, combine=combine)
    fit = bj.fit(LAUNCHES, model)
    mean = fit.forecast(12).mean
    assert fit.converged.all()
    assert (np.abs(mean).max(axis=1) <= 4 * LARGEST).all()
    mirrored = bj.fit([-1e6 * y for y in LAUNCHES[:3]], model).forecast(12).mean
    assert_allclose(mirrored / -1e6, mean[:3], atol=1e-2)
    assert_array_equal(bj.fit(LAUNCHES[7], model).forecast(12).mean[0], mean[7])

    best = fit.candidates().groupby("unique_id", sort=False).first()
    assert not best.rejected.any()
    assert_array_equal(best.d, fit.orders[:, 1])


def test_a_refit_gives_up_orders_that_a_late_jump_makes_wild():
    y = np.random.default_rng(2).standard_normal(50).cumsum().cumsum()
    earlier = bj.fit(y, bj.AutoARIMA(1))
    assert earlier.orders[0, 1] == 2
    jump = 100 * np.ptp(y)
    assert bj.fit(np.r_[y, jump], start=earlier).forecast(12).mean.max() < 4.1 * jump


@pytest.mark.parametrize("model", [bj.ARIMA((0, 2, 0)), bj.AutoARIMA(1, d=2, max_p=0, max_q=0)])
def test_stated_orders_that_run_away_are_kept_but_not_ok(model):
    found = bj.fit(np.r_[np.zeros(55), 1, 11], model).forecast(12)
    assert_allclose(found.mean[0], 11 + 10 * np.arange(1, 13))
    assert found.status[0] == "fallback"
    assert "far beyond the range" in found.reason[0]


@pytest.mark.parametrize(("growth", "box_cox", "share"), [(1.1, None, 0.7), (1.4, 0, 0.9)])
def test_sustained_growth_is_still_extrapolated(growth, box_cox, share):
    truth = growth ** np.arange(36.0)
    y = truth[:30] * np.random.default_rng(3).lognormal(0, 0.01, (5, 30))
    found = bj.fit(y, bj.AutoARIMA(1, box_cox=box_cox)).forecast(6)
    assert list(found.status) == ["ok"] * 5
    assert (found.mean[:, -1] > share * truth[-1]).all()


def test_the_path_that_is_judged_is_the_forecast_from_the_last_observation():
    y = np.random.default_rng(4).normal(1, 1, 60).cumsum()
    model = bj.ARIMA((1, 1, 1), constant=True)
    state = state_of(bj.fit(np.r_[y, np.nan, np.nan], model))
    path = extrapolation._path(state.best, block_of(state.panel, state.models, 160))
    assert_allclose(path, bj.fit(y, model).forecast(12).mean, rtol=1e-9)
