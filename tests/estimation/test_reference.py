"""Textbook fits, as computed by R 4.2."""

from typing import NamedTuple

import datasets
import numpy as np
import pandas as pd
import pytest
from datasets import AIRLINE, astsa, classic

import boxjax as bj


def check(one, loglik=None, sigma2=None, **expected):
    """Each expected coefficient is a value, or a value and its standard error."""
    assert one.status == "ok"
    assert one.converged
    for name, given in expected.items():
        value, se = given if isinstance(given, tuple) else (given, None)
        assert one.coef[name] == pytest.approx(value, abs=max(2e-3, 0.02 * (se or 0)))
        if se:
            assert one.se[name] == pytest.approx(se, rel=0.02)
    if loglik:
        assert one.loglik == pytest.approx(loglik, abs=0.01)
    if sigma2:
        assert one.sigma2 == pytest.approx(sigma2, rel=2e-4)
    return one


def fitted(y, *order, exog=None, **options):
    return bj.fit(y, bj.ARIMA(*order, **options), exog=exog)[0]


def test_recruitment():
    y = astsa("rec")
    check(
        fitted(y, (2, 0, 0)),
        -1661.51,
        89.334,
        ar1=(1.3512, 0.0416),
        ar2=(-0.4612, 0.0417),
        mean=(61.86, 4),
    )
    check(fitted(y, (2, 0, 0), method="burg"), sigma2=89.337, ar1=1.3515, ar2=-0.4620)
    unscaled = 94.799 * (len(y) - 3) / len(y)
    check(
        fitted(y, (2, 0, 0), method="yule_walker"),
        sigma2=unscaled,
        ar1=1.3316,
        ar2=-0.4445,
        mean=62.263,
    )
    ols = check(fitted(y, (2, 0, 0), method="ols"), sigma2=89.717, ar1=1.3541, ar2=-0.4632).coef
    assert ols["mean"] * (1 - ols["ar1"] - ols["ar2"]) == pytest.approx(6.7371, abs=2e-3)


def test_varves():
    y = np.log(astsa("varve"))
    check(fitted(y, (0, 1, 1), method="css"), sigma2=0.23542, ma1=-0.7724)
    check(fitted(y, (0, 1, 1)), -440.718, 0.23532, ma1=(-0.7705, 0.0341))
    check(fitted(y, (1, 1, 1)), -431.438, ar1=(0.2330, 0.0518), ma1=(-0.8858, 0.0292))


def test_gnp():
    y = np.diff(np.log(astsa("gnp")))
    ma = check(fitted(y, (0, 0, 2)), 719.965, ma1=(0.3028, 0.0654), ma2=(0.2035, 0.0644))
    ar = check(fitted(y, (1, 0, 0)), 718.610, ar1=(0.3467, 0.0627))
    assert [ma.coef["mean"], ar.coef["mean"]] == pytest.approx([0.008327, 0.008336], abs=1e-5)
    assert ma.aic < ar.aic
    assert ar.bic < ma.bic
    row = bj.diagnose.table(bj.fit(y, bj.ARIMA((0, 0, 2))), lags=20).iloc[0]
    assert (row.ljung_box, row.df, row.ljung_box_p) == pytest.approx((21.58, 18, 0.251), rel=2e-3)


def test_mortality_on_temperature_and_pollution():
    y, heat = astsa("cmort"), astsa("tempr") - astsa("tempr").mean()
    exog = {
        "year": 1970 + np.arange(len(y)) / 52,
        "heat": heat,
        "square": heat**2,
        "dust": astsa("part"),
    }
    one = fitted(y, (2, 0, 0), exog=exog)
    check(one, -1549.037, 26.015, ar1=0.3848, ar2=0.4326, year=(-1.5165, 0.4226))
    check(one, heat=(-0.0190, 0.0495), square=(0.01543, 0.0020), dust=(0.1545, 0.0272))
    assert one.aic == pytest.approx(3114.07, abs=0.02)


def test_recruitment_on_lagged_soi():
    soi = astsa("soi")[:-6]
    one = fitted(
        astsa("rec")[6:], (2, 0, 0), exog=np.column_stack([soi, soi >= 0, soi * (soi >= 0)])
    )
    check(
        one,
        -1633.066,
        ar1=1.3624,
        ar2=-0.4703,
        x1=(8.667, 2.220),
        x2=(-2.595, 0.954),
        x3=(-10.309, 2.831),
    )
    assert one.coef["mean"] == pytest.approx(64.80, abs=0.02 * one.se["mean"])


def test_air_passengers():
    y = np.log(datasets.air_passengers())
    gapped = np.where(np.isin(np.arange(1, 145), [20, 21, 75, 140]), np.nan, y)
    fit = bj.fit([y, gapped], AIRLINE)
    check(fit[0], 244.6965, 0.001348, ma1=(-0.4018, 0.0896), sma1=(-0.5569, 0.0731))
    check(fit[1], 236.10, ma1=-0.4013, sma1=-0.5492)
    found, places = fit.forecast(12, intervals="plugin"), ([0, 0, 1], [0, 11, 0])
    np.testing.assert_allclose(found.mean[places], [6.11019, 6.16802, 6.11054], atol=2e-5)
    np.testing.assert_allclose(found.se[places], [0.03672, 0.08157, 0.03676], atol=2e-5)
    check(
        fitted(y, (1, 1, 1), (0, 1, 1), 12),
        ar1=(0.1960, 0.2475),
        ma1=(-0.5784, 0.2132),
        sma1=(-0.5643, 0.0747),
    )
    check(fitted(y, (1, 1, 0), (0, 1, 1), 12), ar1=(-0.3395, 0.0822), sma1=(-0.5619, 0.0748))


def test_presidents():
    check(
        fitted(classic("presidents"), (1, 0, 0)), -416.892, ar1=(0.8242, 0.0555), mean=(56.15, 4.64)
    )


def test_lynx():
    y = np.log10(classic("lynx"))
    check(fitted(y, (2, 0, 0)), 6.5047, ar1=1.3776, ar2=-0.7399, mean=2.9038)
    check(
        fitted(y, (2, 0, 3)), 16.483, ar1=1.5554, ar2=-0.9526, ma1=-0.4534, ma2=-0.1491, ma3=0.5634
    )


@pytest.mark.slow
def test_sunspots():
    y = classic("sunspot2")
    values = 1.1651, -0.4079, -0.1338, 0.1040, -0.0688, 0.0072, 0.0230, -0.0503, 0.2227
    coef = {f"ar{i + 1}": value for i, value in enumerate(values)}
    check(fitted(y, (9, 0, 0)), -1469.172, **coef)
    held = bj.ARIMA((9, 0, 0), fixed=coef | {"mean": y.mean()})
    windows = bj.backtest(y, held, horizon=10, origins=302, strategy="held").by_origin()
    windows = windows[windows.forecaster == "model"]
    assert windows.cutoff.min() + 1 == 10
    assert windows.cutoff.max() + 1 == 311
    assert np.isfinite(windows.rmse).sum() == 302
    assert windows.rmse.mean() == pytest.approx(37.666, abs=0.01)
    for method in "ml", "burg", "yule_walker":
        table = bj.identify.ar_order(y, 12, method)
        assert table.p[table["rank"] == 1].item() == 9


R_AIC_TABLE = 511.139 + np.array([
    [119.86, 38.67, 8.74, 9.13, 8.24, 7.72],
    [18.10, 3.16, 5.11, 3.44, 3.96, 5.14],
    [11.04, 5.15, 6.22, 4.63, 2.10, 6.95],
    [0.85, 2.80, 4.48, 3.27, 3.62, 5.29],
    [2.79, 1.74, 5.04, 7.94, 4.26, 6.99],
    [4.72, 6.50, 2.40, 10.50, 0.00, 1.63],
])  # fmt: skip


def test_internet_usage():
    y = classic("wwwusage")
    assert fitted(y, (3, 1, 0)).aic == pytest.approx(511.994, abs=0.02)
    assert fitted(y, (1, 1, 1)).aic == pytest.approx(514.300, abs=0.02)
    aic = bj.identify.criteria(y, d=1).aic.to_numpy().reshape(6, 6)
    assert (aic <= R_AIC_TABLE + 0.05).all()
    assert (np.diff(aic, axis=0) <= 2 + 1e-6).all()
    assert (np.diff(aic, axis=1) <= 2 + 1e-6).all()


class Comparison(NamedTuple):
    model: bj.ARIMA
    most_below: float  # the share of series on which R may find the higher likelihood
    in_sample: int  # how many series R could fit, of the sample's 143
    in_all: int  # and of all 1,428


# By the name that R's figures give each model.
M3 = {
    "(1 1 1)(0 0 0)": Comparison(bj.ARIMA((1, 1, 1), (0, 0, 0), 12), 0.01, 142, 1408),
    "(2 1 2)(0 0 0)": Comparison(bj.ARIMA((2, 1, 2), (0, 0, 0), 12), 0.05, 134, 1369),
    "(0 1 1)(0 1 1)": Comparison(bj.ARIMA((0, 1, 1), (0, 1, 1), 12), 0.01, 143, 1428),
    "(1 1 1)(1 1 1)": Comparison(bj.ARIMA((1, 1, 1), (1, 1, 1), 12), 0.02, 128, 1295),
}


def r_logliks(name):
    table = datasets.shared("reference/r_fixed_m3_monthly.csv")
    return table[table.model == name].set_index("unique_id").loglik


def check_against_r(fit, r, compared, most_below):
    assert np.isfinite(fit.loglik).all()
    theirs = r[fit.ids].to_numpy()
    gain = (fit.loglik - theirs)[np.isfinite(theirs)]
    assert len(gain) == compared
    below, above = np.mean(gain < -0.01), np.mean(gain > 0.01)
    assert below <= most_below
    assert below <= above


@pytest.mark.parametrize("name", M3)
def test_m3_monthly_is_all_ok(name):
    fit = bj.fit(datasets.m3("monthly")[0], M3[name].model)
    assert list(fit.status) == ["ok"] * 1428
    assert np.isfinite(fit.loglik).all()
    assert np.isfinite(fit.forecast(18).upper[95]).all()


@pytest.mark.parametrize("name", M3)
def test_a_sample_of_m3_monthly_is_seldom_less_likely_than_in_r(name):
    r = datasets.r_sample("loglik")[name]
    fit = bj.fit(datasets.every_tenth("monthly"), M3[name].model)
    check_against_r(fit, r, M3[name].in_sample, M3[name].most_below)


@pytest.mark.slow
@pytest.mark.parametrize("name", M3)
def test_all_of_m3_monthly_is_seldom_less_likely_than_in_r(name):
    r = r_logliks(name)
    fit = bj.fit(datasets.m3("monthly")[0], M3[name].model)
    check_against_r(fit, r, M3[name].in_all, M3[name].most_below)


@pytest.mark.parametrize("name", M3)
def test_the_sample_holds_rs_own_likelihoods(name):
    expected = r_logliks(name)[list(datasets.every_tenth("monthly"))]
    pd.testing.assert_series_equal(
        datasets.r_sample("loglik")[name], expected, check_exact=True, check_names=False
    )
