import numpy as np
import oracles
import pandas as pd
import pytest
from datasets import air_passengers
from numpy.testing import assert_allclose

import boxjax as bj
from boxjax.compat.cuml import ARIMA, AutoARIMA

AIR = np.log(air_passengers())
ENDOG = np.column_stack([AIR, np.r_[np.full(20, np.nan), AIR[::-1][20:]]])


def test_series_in_columns_give_the_librarys_results():
    model = ARIMA(
        pd.DataFrame(ENDOG), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), fit_intercept=False
    ).fit()
    fit = bj.fit(ENDOG.T, bj.ARIMA((0, 1, 1), (0, 1, 1), 12))
    assert_allclose(
        [model.llf, model.aic, model.aicc, model.bic],
        [fit.loglik, fit.aic, fit.aicc, fit.bic],
        equal_nan=False,
    )
    found = fit.forecast(5, intervals="plugin")
    assert_allclose(
        model.forecast(5, 0.95),
        [found.mean.T, found.lower[95].T, found.upper[95].T],
        equal_nan=False,
    )
    assert_allclose(
        model.predict(100, 149)[:, 0], np.r_[fit[0].fitted[100:], found.mean[0]], equal_nan=False
    )
    assert {name: x.shape for name, x in model.get_fit_params().items()} == {
        "ma": (1, 2),
        "sma": (1, 2),
        "sigma2": (2,),
    }


def test_mu_is_the_intercept_of_the_differenced_equation():
    model = ARIMA([[1.0], [2], [4], [7]], order=(1, 1, 0))
    model.set_fit_params({"mu": [1], "ar": [[0.5]]})
    assert_allclose(model.forecast(2)[:, 0], [7 + 2.5, 7 + 2.5 + 2.25])
    twice = ARIMA(np.arange(30.0) ** 2 + np.sin(np.arange(30)) / 99, order=(0, 2, 0)).fit()
    assert twice.get_fit_params()["mu"] == pytest.approx(2, abs=0.01)


def test_parameters_round_trip_with_regressors():
    exog = np.random.default_rng(0).standard_normal((147, 4))
    endog = ENDOG + exog[:144, [0, 3]] * [0.5, -2]
    first, second = (ARIMA(endog, order=(1, 1, 1), exog=exog[:144]) for _ in range(2))
    params = first.fit().get_fit_params()
    coef = bj.fit(endog[:, 1], bj.ARIMA((1, 1, 1), constant=True), exog=exog[:144, 2:])[0].coef
    assert_allclose(params["beta"][:, 1], [coef["x1"], coef["x2"]], atol=1e-6, equal_nan=False)
    assert params["mu"][1] == pytest.approx(coef["drift"] * (1 - coef["ar1"]), abs=1e-6)
    second.set_fit_params(params)
    assert_allclose([second.llf, second.aic], [first.llf, first.aic], equal_nan=False)
    assert_allclose(
        second.forecast(3, 0.8, exog[144:]), first.forecast(3, 0.8, exog[144:]), equal_nan=False
    )
    assert_allclose(second.fit(start_params=params).llf, first.llf, atol=1e-4, equal_nan=False)


def test_the_search_keeps_to_the_given_orders():
    rng = np.random.default_rng(1)
    endog = np.column_stack(
        [oracles.simulate(rng, 150, {"ar1": 0.7}), rng.standard_normal(150).cumsum(), np.ones(150)]
    )
    model = AutoARIMA(endog)
    model.search(p=(1, 3), q=0, ic="bic")
    model.fit()
    assert model.result.orders[:, :3].tolist() == [[1, 0, 0], [1, 1, 0], [0, 0, 0]]
    assert model.llf[1] == pytest.approx(bj.fit(endog[:, 1], bj.ARIMA((1, 1, 0))).loglik[0])
    assert model.forecast(4).shape == (4, 3)
    assert np.isfinite(model.forecast(4)).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda: ARIMA(ENDOG, output_type="cupy"),
        lambda: ARIMA(ENDOG).fit(maxiter=5),
        lambda: ARIMA(ENDOG).fit(method="css", truncate=50),
        lambda: AutoARIMA(ENDOG).search(method="css"),
    ],
)
def test_an_option_that_cannot_be_honoured_raises(call):
    with pytest.raises(ValueError, match="cannot be honoured"):
        call()
