"""What a refit and an update take over from the earlier fit, and what they must not."""

import numpy as np
import pandas as pd
import pytest
from datasets import long_table, monthly
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from processes import boxjax

import boxjax as bj

AR1 = bj.ARIMA((1, 0, 0))


@pytest.fixture(params=["library", "client"])
def door(request):
    return bj if request.param == "library" else request.getfixturevalue("client")


def priced():
    rng = np.random.default_rng(0)
    price = rng.standard_normal(60)
    return long_table({"a": 30 * price + rng.standard_normal(60)}).assign(price=price)


def sparse_sales():
    """Days without a sale have no row, and the columns have names of their own."""
    days = pd.date_range("2024-01-01", periods=60)
    units = np.random.default_rng(0).poisson(1.5, 60)
    units[[0, 1, 39, 59]] = 1
    units[[40, 41]] = 0
    every_day = pd.DataFrame({"shop": "a", "day": days, "units": units})
    return every_day[units > 0], every_day


COLUMNS = {"id_col": "shop", "time_col": "day", "value_col": "units"}


def test_regressors_are_inherited(door):
    table = priced()
    earlier = bj.fit(table[:50], AR1, exog=["price"])
    refit = door.fit(table, start=earlier)
    assert_allclose(refit.sigma2, bj.fit(table, AR1, exog=["price"]).sigma2, rtol=1e-6)
    assert list(refit["a"].coef) == ["ar1", "mean", "price"]
    assert list(door.fit(table, start=earlier, exog=[])["a"].coef) == ["ar1", "mean"]
    for without in table.drop(columns="price"), {"a": table.y.to_numpy()}:
        with pytest.raises(ValueError, match=r"regressors 'price'.*exog=\[\]"):
            door.fit(without, start=earlier)


def test_the_options_of_the_table_are_inherited_unless_stated(door):
    sales, every_day = sparse_sales()
    earlier = bj.fit(sales[:20], AR1, absent="zero", freq="D", **COLUMNS)
    expected = bj.fit(every_day, AR1, **COLUMNS)
    assert_allclose(door.fit(sales, start=earlier).loglik, expected.loglik, rtol=1e-8)
    assert door.fit(sales, start=earlier, absent="gap").nobs[0] == len(sales) < 60

    usual_names = every_day.set_axis(["unique_id", "ds", "y"], axis=1)
    assert door.fit(usual_names, start=earlier).nobs[0] == 60


def test_the_earlier_columns_win_over_those_with_the_usual_names(door):
    table = priced().assign(sales=np.random.default_rng(1).standard_normal(60)).drop(index=30)
    earlier = bj.fit(table, AR1, value_col="sales", id_col=None, time_col=None)
    assert_frame_equal(door.fit(table, start=earlier).to_frame(), earlier.to_frame(), rtol=1e-6)
    assert earlier.update(table[:3])[0].residuals.shape == (3,)
    assert door.fit(table, start=earlier, value_col="y").sigma2 > 100 * earlier.sigma2


def test_a_stated_step_can_be_taken_back(door):
    weekly = long_table({"a": priced().y}, freq="W")
    earlier = bj.fit(long_table({"a": priced().y}, freq="D"), AR1, freq="D")
    assert door.fit(weekly, start=earlier, freq=None).period[0] == 52


def test_an_update_reads_its_rows_as_the_fit_did(tmp_path, client):
    sales, every_day = sparse_sales()
    is_old = sales.day <= every_day.day[39]
    bj.fit(sales[is_old], AR1, absent="zero", **COLUMNS).save(tmp_path / "models.parquet")
    fit = bj.load(tmp_path / "models.parquet")
    expected = fit.update(every_day)["a"].residuals
    assert np.isfinite(expected).sum() == 20
    assert_array_equal(fit.update(sales)["a"].residuals, expected)
    assert_array_equal(client.update(fit, sales)["a"].residuals, expected)
    assert np.isnan(fit.update(sales, absent="gap")["a"].residuals[:2]).all()


@pytest.mark.slow
def test_the_command_line_remembers_options_and_columns(tmp_path):
    sales, every_day = sparse_sales()
    sales = sales.assign(revenue=sales.units * 9.5)  # either could be the value
    sales[sales.day <= every_day.day[39]].to_csv(tmp_path / "old.csv", index=False)
    sales.to_csv(tmp_path / "all.csv", index=False)
    stated = "--order", "1,0,0", "--absent", "zero", "--id-col", "shop", "--value-col", "units"
    boxjax("fit", "old.csv", *stated, "-o", "old.parquet", cwd=tmp_path)
    boxjax("update", "old.parquet", "all.csv", "-o", "updated.parquet", cwd=tmp_path)
    boxjax("fit", "all.csv", "--start", "updated.parquet", "-o", "refit.parquet", cwd=tmp_path)

    updated = bj.fit(every_day[:40], AR1, **COLUMNS).update(every_day)
    assert_allclose(bj.load(tmp_path / "updated.parquet").forecast(2).se, updated.forecast(2).se)
    assert_allclose(
        bj.load(tmp_path / "old.parquet").update(sales).forecast(2).se, updated.forecast(2).se
    )
    refit = bj.fit(every_day, AR1, **COLUMNS)
    assert_allclose(bj.load(tmp_path / "refit.parquet").loglik, refit.loglik, rtol=1e-8)


def test_the_command_line_inherits_regressors_unless_told_not_to(tmp_path):
    priced().to_csv(tmp_path / "in.csv", index=False)
    bj.fit(priced(), AR1, exog=["price"]).save(tmp_path / "models.parquet")
    for flags, expected in ((), True), (("--no-exog",), False):
        boxjax(
            "fit",
            "in.csv",
            "--start",
            "models.parquet",
            "-o",
            "models.parquet",
            *flags,
            cwd=tmp_path,
        )
        assert ("price" in bj.load(tmp_path / "models.parquet")["a"].coef) == expected


@pytest.mark.parametrize(
    "stricter",
    [
        {"max_p": 0},
        {"max_Q": 0},
        {"max_order": 1},
        {"d": 2},
        {"max_d": 0},
        {"D": 0},
        {"constant": False},
        {"constant": True},
        {"period": 1},
        {"combine": 2},
        {"fourier": {5: 1}},
    ],
    ids=str,
)
@pytest.mark.slow
def test_orders_that_the_new_model_forbids_are_searched_again(stricter):
    data = monthly(12)
    earlier = bj.fit(data, bj.AutoARIMA(12))
    model = bj.AutoARIMA(**{"period": 12} | stricter)
    refit = bj.fit(data, model, start=earlier)
    fresh = bj.fit(data, model)

    was_searched = np.isin(refit.ids, refit.candidates().unique_id)
    assert was_searched.any()
    assert_frame_equal(refit.to_frame()[was_searched], fresh.to_frame()[was_searched])
    assert_array_equal(refit.orders[~was_searched], earlier.orders[~was_searched])

    table = refit.to_frame()
    has_constant = np.array([bool({"mean", "drift"} & refit[x].coef.keys()) for x in refit])
    assert (table.p <= model.max_p).all()
    assert (model.max_Q >= table.Q).all()
    assert (table.p + table.q + table.P + table.Q <= (model.max_order or 99)).all()
    assert (table.d <= model.max_d if model.d is None else table.d == model.d).all()
    assert (model.max_D >= table.D if model.D is None else table.D == model.D).all()
    assert (table.period == model.period).all()
    assert model.constant is None or (has_constant == model.constant)[table.d + table.D < 2].all()
    assert was_searched.all() or not {"combine", "fourier"} & stricter.keys()


def test_a_server_lets_the_specification_win_too(client):
    data = monthly(12)
    earlier = bj.fit(data, bj.AutoARIMA(12))
    model = bj.AutoARIMA(12, max_p=0)
    assert earlier.orders[:, 0].any()
    assert_frame_equal(*(x.fit(data, model, start=earlier).to_frame() for x in (client, bj)))


def test_a_start_with_other_differencing_is_not_the_only_start():
    data = monthly(40)
    model = bj.ARIMA((1, 1, 1))
    warm = bj.fit(data, model, start=bj.fit(data, bj.ARIMA((1, 0, 1))))
    assert (warm.loglik > bj.fit(data, model).loglik - 0.01).all()


@pytest.mark.parametrize("intervals", ["bootstrap", "conformal"])
def test_a_server_forecasts_from_the_fit_that_it_is_given(client, intervals):
    # The refit keeps orders that no search would choose, so fitting afresh would show.
    data = monthly(6)
    fit = bj.fit(data, bj.AutoARIMA(12), start=bj.fit(data, bj.ARIMA((0, 2, 0), period=12)))
    expected = fit.forecast(3, intervals=intervals, seed=4)
    assert np.abs(expected.mean - bj.fit(data, fit.model).forecast(3).mean).min() > 0
    remote = client.forecast(fit, 3, intervals=intervals, seed=4)
    assert_frame_equal(remote.to_frame(), expected.to_frame(), check_exact=True)
