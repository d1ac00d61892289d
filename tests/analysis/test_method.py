"""Identification, estimation and diagnostics, against statsmodels and the textbooks."""

import numpy as np
import oracles
import pytest
from datasets import AIRLINE, air_passengers, astsa, long_table
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz
from statsmodels.sandbox.stats.runs import runstest_1samp
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import seasonal, stattools
from statsmodels.tsa.arima_process import arma2ma, arma_acovf

import boxjax as bj
from boxjax import diagnose, estimate, identify

RNG = np.random.default_rng(0)
Y = oracles.simulate(RNG, 150, {"ar1": 0.7, "ma1": 0.4})
PANEL = {"good": Y, "flat": np.ones(30), "empty": [np.nan], "gap": np.r_[Y[:70], np.nan, Y[71:]]}


def of(table, name):
    return table[table.unique_id == name]


def test_sample_correlations():
    table = identify.acf(PANEL, 10)
    expected = stattools.acf(Y, nlags=10)
    assert_allclose(of(table, "good").acf, expected[1:])
    assert_allclose(
        of(table, "good").bartlett_band,
        stats.norm.ppf(0.975) * np.sqrt((2 * np.cumsum(expected[:-1] ** 2) - 1) / 150),
    )
    assert_allclose(of(table, "good").band, stats.norm.ppf(0.975) / np.sqrt(150))
    assert_allclose(
        of(table, "gap").acf, stattools.acf(PANEL["gap"], nlags=10, missing="conservative")[1:]
    )
    assert_allclose(of(identify.pacf(PANEL, 8), "good").pacf, stattools.pacf(Y, 8, "ldb")[1:])
    assert_allclose(
        of(identify.pacf(PANEL, 8, "burg"), "good").pacf, stattools.pacf_burg(Y, 8)[0][1:]
    )


@pytest.mark.parametrize(
    ("function", "column"),
    [
        (identify.acf, "acf"),
        (lambda data: identify.pacf(data, 8), "pacf"),
        (identify.spectrum, "density"),
        (lambda data: identify.criteria(data, 1, 1), "aic"),
        (estimate.ma1_moments, "ma1"),
        (lambda data: estimate.gauss_newton(data, bj.ARIMA((1, 0, 1)), 1), "ar1"),
        (lambda data: diagnose.table(bj.fit(data, bj.ARIMA((1, 0, 1)))), "ljung_box"),
        (lambda data: diagnose.overfit(bj.fit(data, bj.ARIMA((1, 0, 1)))), "lr"),
    ],
)
def test_an_unusable_series_gets_nan_and_a_reason(function, column):
    # Y itself is more autocorrelated than any MA(1).
    table = function({"good": np.diff(Y), "flat": PANEL["flat"], "empty": PANEL["empty"]})
    assert set(table.unique_id) == {"good", "flat", "empty"}
    assert np.isfinite(of(table, "good")[column].to_numpy()).all()
    for name in "flat", "empty":
        assert of(table, name)[column].isna().all()
        assert (of(table, name).reason.str.len() > 0).all()


def test_the_smoothed_spectrum_integrates_to_the_variance_and_finds_a_cycle():
    y = bj.process.ARMA([1.5, -0.75]).simulate(2000, seed=1)[0]
    table = identify.spectrum(y, points=501)
    assert 2 * np.trapezoid(table.density, table.frequency) == pytest.approx(y.var())
    assert table.frequency[table.density.idxmax()] == pytest.approx(1 / 12, abs=0.012)


@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_decomposition_and_differences(kind):
    y = air_passengers()
    data = long_table({"air": y, "short": y[:15]})
    table, expected = (
        identify.decompose(data, kind=kind),
        seasonal.seasonal_decompose(y, kind, period=12),
    )
    assert_allclose(
        of(table, "air")[["trend", "seasonal", "remainder"]].T,
        [expected.trend, expected.seasonal, expected.resid],
    )
    assert "two seasons" in of(table, "short").reason.iloc[0]
    differences = identify.difference(data, 1, 1)
    assert_allclose(of(differences, "air").y, data.y[:144].diff().diff(12))
    assert list(differences.ds) == list(data.ds)


def test_the_criterion_table_ranks_and_marks_the_simplest():
    table = identify.criteria(Y, 2, 2, criterion="bic")
    assert table.bic[4] == pytest.approx(bj.fit(Y, bj.ARIMA((1, 0, 1))).bic[0])
    assert list(table.sort_values("rank").bic) == sorted(table.bic)
    close = table[table.delta <= 2]
    assert (table.p + table.q)[table.simplest].item() == (close.p + close.q).min()


def test_gauss_newton_on_the_varves():
    y = np.log(astsa("varve"))
    assert estimate.ma1_moments(np.diff(y)).ma1[0] == pytest.approx(-0.495, abs=1e-3)
    table = estimate.gauss_newton(y, bj.ARIMA((0, 1, 1)), skip=1)
    assert_allclose(
        table.ma1[[0, 1, 2, 3, 12]], [-0.495, -0.668, -0.733, -0.756, -0.773], atol=1e-3
    )
    assert_allclose(table.sum_of_squares[[0, 12]], [158.739, 148.980], atol=2e-3)


def test_conditional_and_backcast_residuals():
    fit = bj.fit(PANEL, bj.ARIMA((1, 0, 1)))
    coef = fit["good"].coef
    w, errors = Y - coef["mean"], [0.0]
    for t in range(1, 150):
        errors.append(w[t] - coef["ar1"] * w[t - 1] - coef["ma1"] * errors[-1])
    assert_allclose(
        of(estimate.residuals(fit, "conditional"), "good").residual,
        [np.nan, *errors[1:]],
        atol=1e-10,
    )
    ar, ma = oracles.polynomials(coef)
    expected = np.triu(toeplitz(arma2ma(ar, ma, 150))) @ np.linalg.solve(
        toeplitz(arma_acovf(ar, ma, 150)), w
    )
    table = estimate.residuals(fit)
    assert_allclose(of(table, "good").residual, expected, atol=1e-9, equal_nan=False)
    assert of(table, "gap").residual.isna().all()
    assert "gaps" in of(table, "gap").reason.iloc[0]


def test_the_bootstrap_agrees_with_the_asymptotic_errors_and_ignores_the_batch():
    model = bj.ARIMA((1, 0, 1))
    fit = bj.fit({name: PANEL[name] for name in ("empty", "flat", "good")}, model)
    table = of(estimate.bootstrap(fit, 400), "good")
    assert_allclose(table.se, list(fit["good"].se.values()), rtol=0.25, equal_nan=False)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert_allclose(estimate.bootstrap(bj.fit({"good": Y}, model), 400).upper, table.upper)


def test_the_diagnostics_match_statsmodels():
    fit = bj.fit(np.log(air_passengers()), AIRLINE)
    row, z = diagnose.table(fit).iloc[0], fit[0].standardized_residuals[13:]
    expected = acorr_ljungbox(z, [24], boxpierce=True, model_df=2).iloc[0]
    assert_allclose(
        list(row[["ljung_box", "ljung_box_p", "box_pierce", "box_pierce_p"]]),
        expected,
        equal_nan=False,
    )
    assert_allclose(
        list(row[["jarque_bera", "normality_p"]]), stats.jarque_bera(z), equal_nan=False
    )
    assert_allclose(
        list(row[["runs_z", "runs_p"]]), runstest_1samp(z, 0, correction=False), equal_nan=False
    )


def test_each_flag_is_raised_by_its_own_fault():
    noise = np.random.default_rng(7).standard_normal(150)
    data = {
        "clean": Y,
        "spike": Y + 12 * (np.arange(150) == 80),
        "overdifferenced": np.diff(noise),
        "plain_ar": oracles.simulate(np.random.default_rng(1), 150, {"ar1": 0.7}),
        "noise": noise,
        "weak": bj.process.ARMA([0.6], [-0.4]).simulate(150, seed=1)[0],
    }
    table = diagnose.table(bj.fit(data, bj.ARIMA((1, 0, 1)))).set_index("unique_id")
    flags = table.select_dtypes(bool)
    assert len(flags.columns) == 5
    assert not flags.loc["clean"].any()
    assert flags.outliers["spike"]
    assert flags.near_unit_root["overdifferenced"]
    assert flags.last_insignificant["plain_ar"]
    assert flags.near_cancelling["noise"]
    assert flags.correlated_estimates["weak"]


def test_overfitting_finds_the_missing_term():
    fit = bj.fit(Y, bj.ARIMA((1, 0, 0)))
    table, larger = diagnose.overfit(fit), bj.fit(Y, bj.ARIMA((1, 0, 1)))[0]
    assert list(table.added) == ["ar2", "ma1"]
    assert table.estimate[1] == pytest.approx(larger.coef["ma1"], abs=1e-4)
    assert table.lr[1] == pytest.approx(2 * (larger.loglik - fit.loglik[0]))
    assert table.p[1] == pytest.approx(stats.chi2.sf(table.lr[1], 1))
    assert table.p[1] < 0.05
