"""Updates that bring values for empty rows, or that disprove a perfect fit."""

import numpy as np
import pytest
from datasets import air_passengers, long_table
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import boxjax as bj
from boxjax._api.fit import state_of
from boxjax._api.state import FitState
from boxjax._model.results import FitResult
from boxjax._wire.models import decode_models, encode_models

AIRLINE = bj.ARIMA((0, 1, 1), (0, 1, 1), 12)
TABLE = long_table({"late": air_passengers()[:110], "prompt": air_passengers()[10:120]})
TIME = TABLE.groupby("unique_id").cumcount()


def rows(start, end, empty=()):
    """The table from ``start`` to before ``end``, where one series lacks some values."""
    is_empty = (TABLE.unique_id == "late") & TIME.isin(empty)
    return TABLE.assign(y=TABLE.y.mask(is_empty))[TIME.between(start, end - 1)]


def assert_same_forecasts(ours, theirs):
    assert_frame_equal(ours.forecast(3).to_frame(), theirs.forecast(3).to_frame(), rtol=1e-8)


@pytest.fixture(scope="module")
def with_placeholders():
    return bj.fit(rows(0, 100, empty=range(96, 100)), AIRLINE)


def test_values_for_the_empty_rows_of_a_fit_are_taken_in(with_placeholders):
    assert with_placeholders.forecast(1).to_frame().ds[0] == TABLE.ds[100]
    for news in rows(96, 105), rows(0, 105):
        ours = with_placeholders.update(news)
        held = bj.ARIMA((0, 1, 1), (0, 1, 1), 12, fixed=ours["late"].coef)
        one_pass = bj.fit(rows(0, 105), held)
        assert_allclose(ours.forecast(3).mean[0], one_pass.forecast(3).mean[0], rtol=1e-8)
        assert_allclose(ours["late"].fitted, one_pass["late"].fitted[96:], rtol=1e-8)
        assert list(ours.forecast(1).to_frame().ds) == [TABLE.ds[105]] * 2
        assert_same_forecasts(ours.update(news), ours)


def test_empty_rows_of_updates_are_filled_in_any_number_of_steps():
    fit = bj.fit(rows(0, 96), AIRLINE)
    waiting = fit.update(rows(96, 99, empty=[97, 98])).update(rows(99, 102, empty=range(99, 102)))
    partly = waiting.update(rows(98, 100))
    assert_same_forecasts(partly, fit.update(rows(96, 102, empty=[97, 100, 101])))
    # Step 97 now lies before an observation, so it stays a gap.
    assert_same_forecasts(partly.update(rows(96, 104)), fit.update(rows(96, 104, empty=[97])))


def test_values_without_timestamps_follow_the_empty_rows():
    fit = bj.fit([1.0, 3, 2, 5, 4, 6, np.nan, np.nan], bj.ARIMA((0, 1, 0)))
    assert fit.update([9.0]).forecast(1).to_frame().ds[0] == 9


def test_files_and_the_service_keep_the_empty_rows_open(with_placeholders, tmp_path, client):
    news = rows(96, 98)
    expected = with_placeholders.update(news)
    with_placeholders.save(tmp_path / "models.parquet")
    assert_same_forecasts(bj.load(tmp_path / "models.parquet").update(news), expected)
    assert_same_forecasts(client.update(with_placeholders, news), expected)


def test_the_fields_of_the_first_release_suffice_for_the_forecast(with_placeholders):
    message = encode_models(state_of(with_placeholders).models)
    assert message.format_version == 1
    message.components.ClearField("resume_state")
    with pytest.raises(ValueError, match="resume_state"):
        decode_models(message)
    for name in "empty_steps", "resume_covariance", "resume_dense":
        message.components.ClearField(name)
    returned = bj.Fit(FitState(FitResult(decode_models(message)))).forecast(3)
    assert_array_equal(returned.upper[95], with_placeholders.forecast(3).upper[95])


PERFECT = {
    "zeros": np.zeros(40),
    "constant": np.full(40, 0.1),
    "single": np.array([7.0]),
    "line": 0.1 * np.arange(-39, 1),
    "cycle": np.resize([0, 0.7, 0.1, 3], 40),
}


def test_a_perfect_fit_that_the_data_leave_follows_them_and_says_so():
    fit = bj.fit(PERFECT, bj.AutoARIMA(4))
    news = np.r_[np.nan, 50 + np.random.default_rng(0).normal(0, 3, 12)]
    news[6] = np.nan
    at_once = fit.update(dict.fromkeys(PERFECT, news))
    found = at_once.forecast(4)
    assert np.abs(found.mean - 50).max() < 10
    assert (found.se > 3).all()
    assert set(found.status) == {"fallback"}
    assert len(set(found.reason)) == 1
    assert found.reason[0].startswith("the new observations no longer follow")

    # A random walk's variance is the mean square of its steps, each over the time that it took.
    seen = np.flatnonzero(~np.isnan(news))
    steps = np.r_[news[1], np.diff(news[seen]) / np.sqrt(np.diff(seen))]
    assert at_once["zeros"].sigma2 == pytest.approx(np.mean(steps**2))

    stepwise = fit
    for value in news:
        stepwise = stepwise.update({name: [value] for name in PERFECT})
    assert_same_forecasts(stepwise, at_once)
    assert_array_equal(stepwise.reason, at_once.reason)


def test_a_perfect_fit_that_the_data_bear_out_stays():
    fit = bj.fit(PERFECT, bj.AutoARIMA(4))
    news = {name: y[-4:] for name, y in PERFECT.items()} | {"line": 0.1 * np.arange(1, 5)}
    newer = fit.update(news)
    assert_array_equal(newer.sigma2, 0)
    assert newer["single"].reason == fit["zeros"].reason
    assert_array_equal(np.delete(newer.reason, 2), np.delete(fit.reason, 2))


def test_an_exact_regression_keeps_its_effect_at_the_new_level(tmp_path):
    price = np.random.default_rng(1).uniform(1, 9, 34)
    table = long_table({"a": 100 - 2 * price + 30 * (np.arange(34) >= 28)}).assign(price=price)
    fit = bj.fit(table[:24], bj.ARIMA((1, 0, 0)), exog=["price"])
    fit.update(table[24:32]).save(tmp_path / "models.parquet")
    found = bj.load(tmp_path / "models.parquet").forecast(2, exog=table[32:])
    assert_allclose(found.mean[0], table.y[32:])
    assert "exactly" not in found.reason[0]
