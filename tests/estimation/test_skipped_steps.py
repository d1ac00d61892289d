"""Future regressors that are missing at some steps of the horizon."""

import numpy as np
import pytest
from datasets import long_table
from numpy.testing import assert_array_equal

import boxjax as bj

MODEL = bj.ARIMA((1, 0, 0))
_RANDOM = np.random.default_rng(0)
_PRICE = _RANDOM.uniform(5, 15, 65)
TABLE = long_table({"a": 200 - 8 * _PRICE + _RANDOM.standard_normal(65)}).assign(price=_PRICE)
FUTURE = TABLE[60:]
SKIPPING = FUTURE.drop([60, 62])
IS_SKIPPED = np.array([True, False, True, False, False])


@pytest.fixture(scope="module")
def fit():
    return bj.fit(TABLE[:60], MODEL, exog=["price"])


@pytest.mark.parametrize("intervals", ["adjusted", "bootstrap", "conformal"])
def test_the_other_steps_are_as_with_the_whole_future(fit, intervals):
    whole = fit.forecast(5, 80, exog=FUTURE, intervals=intervals)
    found = fit.forecast(5, 80, exog=SKIPPING, intervals=intervals)
    assert_array_equal(found.mean, np.where(IS_SKIPPED, np.nan, whole.mean))
    assert_array_equal(found.upper[80], np.where(IS_SKIPPED, np.nan, whole.upper[80]))
    assert found.status[0] == "fallback"
    assert "'price' at steps 1, 3 of the horizon" in found.reason[0]


def test_sample_paths_skip_the_same_steps(fit):
    whole = fit.simulate(5, 3, exog=FUTURE)
    assert_array_equal(fit.simulate(5, 3, exog=SKIPPING), np.where(IS_SKIPPED, np.nan, whole))


def test_a_backtest_scores_the_days_around_an_absent_one():
    found = bj.backtest(TABLE.drop(62), MODEL, exog=["price"], horizon=3, origins=2, step=1)
    assert np.isnan(found.mean).sum() == 2
    assert np.nanmax(np.abs(found.mean - found.actual)) < 4
