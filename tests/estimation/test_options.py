import numpy as np
import optax
import oracles
import pytest
from datasets import AIRLINE, air_passengers, monthly
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

import boxjax as bj

Y = oracles.simulate(np.random.default_rng(0), 100, {"ar1": 0.6, "ma1": 0.4})


def test_unconditional_least_squares_minimises_the_exact_sum_of_squares():
    def squares(ar):
        return Y @ np.linalg.solve(toeplitz(arma_acovf([1, -ar], [1], 100)), Y)

    best = minimize_scalar(squares, bounds=(-0.99, 0.99), options={"xatol": 1e-9})
    one = bj.fit(Y, bj.ARIMA((1, 0, 0), constant=False, method="uls"))[0]
    assert one.coef["ar1"] == pytest.approx(best.x, abs=1e-5)
    assert one.sigma2 == pytest.approx(best.fun / 100)


def test_seasonal_css_minimises_the_conditional_sum_and_gaps_switch_to_ml():
    y = np.log(air_passengers())
    w = lfilter(oracles.delta(1, 1, 12), 1, y)[13:]

    def mean_square(coef):
        return np.mean(lfilter([1], oracles.polynomials(coef, 12)[1], w) ** 2)

    gapped = np.r_[y[:50], np.nan, y[51:]]
    fit = bj.fit([y, gapped], bj.ARIMA((0, 1, 1), (0, 1, 1), 12, method="css"))
    coef = fit[0].coef
    assert set(coef) == {"ma1", "sma1"}
    assert fit.sigma2[0] == pytest.approx(mean_square(coef))
    assert all(
        mean_square(coef | {k: x + e}) > fit.sigma2[0]
        for k, x in coef.items()
        for e in (1e-3, -1e-3)
    )
    assert set(fit[1].coef) == {"ma1", "sma1"}
    assert fit[1].coef == bj.fit(gapped, AIRLINE)[0].coef
    assert "gaps" in fit.reason[1]


def test_held_coefficients_keep_their_value_and_count_as_no_parameter():
    one = bj.fit(Y, bj.ARIMA((2, 0, 0), fixed={"ar1": 1.2, "mean": 0.5}))[0]
    best = minimize_scalar(
        lambda x: -oracles.loglik(Y - 0.5, {"ar1": 1.2, "ar2": x})[0], bounds=(-0.99, -0.21)
    )
    assert one.coef == pytest.approx({"ar1": 1.2, "ar2": best.x, "mean": 0.5}, abs=1e-4)
    assert one.aic == pytest.approx(2 * best.fun + 4)
    assert np.isnan([one.se["ar1"], one.se["mean"]]).all()
    assert one.se["ar2"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optax_optimiser_finds_the_same_maximum(optimiser):
    model = bj.ARIMA((1, 1, 1))
    found, built_in = (bj.fit(Y.cumsum(), model, optimizer=x)[0] for x in (optimiser, None))
    assert set(found.coef) == {"ar1", "ma1"}
    assert found.coef == pytest.approx(built_in.coef, abs=1e-3)
    assert found.coef != built_in.coef  # the same bits would mean that it was never used


def test_box_cox_is_a_fit_to_the_transformed_series():
    y = air_passengers()
    logs = bj.fit(np.log(y), AIRLINE).forecast(12)
    fit = bj.fit([y, y - 200], bj.ARIMA((0, 1, 1), (0, 1, 1), 12, box_cox=0))
    found = fit.forecast(12)
    np.testing.assert_allclose(found.mean[0], np.exp(logs.mean[0]), equal_nan=False)
    np.testing.assert_allclose(found.lower[80][0], np.exp(logs.lower[80][0]), equal_nan=False)
    np.testing.assert_allclose(
        fit.forecast(12, bias_adjust=True).mean[0],
        np.exp(logs.mean + logs.se**2 / 2)[0],
        equal_nan=False,
    )
    np.testing.assert_allclose(fit[0].fitted[13:], y[13:], rtol=0.15)
    assert fit.status[1] == "fallback"
    assert np.isnan(fit.box_cox[1])


def test_automatic_box_cox_is_safe_and_ignores_the_unit():
    y = air_passengers()
    data = [y, 1e6 * y, y - 104, -y, y[:30]]
    fit = bj.fit(data, bj.ARIMA((0, 1, 1), (0, 1, 1), 12, box_cox="auto"))
    np.testing.assert_array_equal(fit.box_cox, [0, 0, np.nan, np.nan, np.nan])
    found = fit.forecast(6)
    np.testing.assert_allclose(found.mean[1], 1e6 * found.mean[0], rtol=1e-6, equal_nan=False)
    assert np.isfinite(found.lower[95]).all()


def test_floor_ceiling_and_simultaneous_bands():
    fit = bj.fit(Y.cumsum(), bj.ARIMA((1, 1, 1)))
    free = fit.forecast(5, (95, 99))
    assert np.isfinite([free.mean, free.upper[95], free.upper[99]]).all()
    low, high = free.mean[0, 2], free.mean[0, 2] + 1
    bounded = fit.forecast(5, floor=low, ceiling=high)
    np.testing.assert_array_equal(bounded.mean, free.mean.clip(low, high))
    np.testing.assert_array_equal(bounded.upper[95], free.upper[95].clip(low, high))
    np.testing.assert_allclose(fit.forecast(5, 95, simultaneous=True).upper[95], free.upper[99])


def test_fourier_terms_equal_the_same_regressors_given_by_hand():
    angle = 2 * np.pi * np.arange(1, 111) / 30.5
    x = np.column_stack([np.sin(angle), np.cos(angle)])
    y = Y + x[:100] @ [3, -1]
    ours = bj.fit(y, bj.ARIMA((1, 0, 1), fourier={30.5: 1}))
    by_hand = bj.fit(y, bj.ARIMA((1, 0, 1)), exog=x[:100])
    assert ours[0].coef["sin1_30.5"] == pytest.approx(by_hand[0].coef["x1"])
    np.testing.assert_allclose(
        ours.forecast(10).upper[95], by_hand.forecast(10, exog=x[100:]).upper[95], equal_nan=False
    )


@pytest.mark.parametrize("side", [-1, 1])
def test_a_refit_starts_from_earlier_coefficients(side):
    # Any equal AR and MA root cancel, so the likelihood of noise has maxima on both sides of zero.
    noise = np.random.default_rng(0).standard_normal((100, 100))
    held = bj.ARIMA((1, 0, 1), constant=False, fixed={"ar1": 0.9 * side, "ma1": -0.9 * side})
    refit = bj.fit(noise, bj.ARIMA((1, 0, 1), constant=False), start=bj.fit(noise, held))
    ar = np.array([refit[name].coef["ar1"] for name in refit])
    assert (ar != 0.9 * side).all()
    assert np.mean(np.sign(ar) == side) > 0.8


def test_a_refit_finds_the_same_maximum_and_keeps_automatic_orders():
    data = monthly(12)
    shorter = {name: y[:-2] for name, y in list(data.items())[1:]}
    warm = bj.fit(data, start=bj.fit(shorter, AIRLINE))
    np.testing.assert_allclose(
        warm.loglik, bj.fit(data, AIRLINE).loglik, atol=0.01, equal_nan=False
    )
    earlier = bj.fit(shorter, bj.AutoARIMA(12, combine=3))
    later = bj.fit(shorter, start=earlier)
    np.testing.assert_array_equal(later.orders, earlier.orders)
    np.testing.assert_allclose(
        later.forecast(3).mean, earlier.forecast(3).mean, rtol=1e-4, equal_nan=False
    )
    assert (bj.fit(data, start=earlier).status == "ok").all()
    # A new search would also find the same orders in the same data, so swap the series.
    swapped = dict(zip(shorter, reversed(shorter.values()), strict=True))
    single = bj.fit(shorter, bj.AutoARIMA(12))
    np.testing.assert_array_equal(bj.fit(swapped, start=single).orders, single.orders)
    assert (single.orders[::-1] != single.orders).any()


def test_the_coefficient_table_and_the_summary():
    fit = bj.fit({"a": Y, "bad": [np.nan], "b": Y[::-1]}, bj.ARIMA((1, 0, 1)))
    table = fit.coefficients()
    assert list(table.columns) == [
        "unique_id",
        "term",
        "estimate",
        "se",
        "z",
        "p",
        "lower",
        "upper",
    ]
    assert list(table.unique_id + " " + table.term) == [
        f"{a} {b}" for a in "ab" for b in ("ar1", "ma1", "mean")
    ]
    np.testing.assert_allclose(
        table.upper, table.estimate + 1.959963984540054 * table.se, equal_nan=False
    )
    assert fit.aicc[0] == pytest.approx(-2 * fit.loglik[0] + 8 + 40 / 95)
    assert fit.bic[0] == pytest.approx(-2 * fit.loglik[0] + 4 * np.log(100))
    assert "ARIMA(1,0,1) with mean" in fit["a"].summary()
    assert "no observations" in fit["bad"].summary()
    with pytest.raises(KeyError, match="'a', 'bad', 'b'"):
        fit["c"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bj.ARIMA((1, 1)), "three whole numbers"),
        (lambda: bj.ARIMA((1, -1, 1)), "from 0 to 3"),
        (lambda: bj.ARIMA((1.5, 0, 0)), "whole number"),
        (lambda: bj.ARIMA((41, 0, 0)), "from 0 to 40"),
        (lambda: bj.ARIMA((0, 1, 1), (0, 1, 1, 12)), "period is an argument"),
        (lambda: bj.ARIMA((0, 1, 1), (0, 1, 1), 1), "period of 2 or more"),
        (lambda: bj.ARIMA((0, 1, 1), (0, 1, 1), 10**6), "1 to 1,500"),
        (lambda: bj.ARIMA((0, 0, 0), (4, 2, 0), 1000), "fourier"),
        (lambda: bj.ARIMA((0, 2, 1), constant=True), "drift"),
        (lambda: bj.ARIMA(method="mle"), "'ml', 'css'"),
        (lambda: bj.ARIMA((1, 0, 1), method="burg"), "pure AR"),
        (lambda: bj.ARIMA(box_cox="log"), "'auto' or a number"),
        (lambda: bj.ARIMA(fourier=[168]), "number of Fourier pairs"),
        (lambda: bj.ARIMA((1, 0, 0), fixed={"ar2": 0}), "does not have"),
        (lambda: bj.AutoARIMA(criterion="hqic"), "'aicc', 'aic', 'bic'"),
        (lambda: bj.AutoARIMA(combine=0), "from 1 to 50"),
        (lambda: bj.AutoARIMA(period=0), "period must be"),
        (lambda: bj.fit(Y, "arima"), "ARIMA"),
        (lambda: bj.fit(Y, bj.ARIMA(fixed={"drift": 1})), "'mean'"),
        (lambda: bj.fit(Y, bj.ARIMA((0, 1, 1), (0, 1, 1))), "needs a period"),
        (lambda: bj.fit(Y, exog=np.zeros((100, 201))), "At most 200"),
        (lambda: bj.fit(Y, bj.ARIMA()).forecast(0), "from 1 to 10,000"),
        (lambda: bj.fit(Y, bj.ARIMA()).forecast(1, [0.95]), "percentage"),
        (lambda: bj.fit(Y, bj.ARIMA()).forecast(1, intervals="exact"), "'adjusted'"),
        (lambda: bj.fit(Y, bj.ARIMA()).forecast(1, floor=1, ceiling=0), "above ceiling"),
    ],
)
def test_bad_arguments_raise_and_say_what_is_allowed(call, message):
    with pytest.raises(ValueError, match=message):
        call()
