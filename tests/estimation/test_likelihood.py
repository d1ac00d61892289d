"""The likelihood and the forecasts against a dense multivariate normal."""

import numpy as np
import oracles
import pytest

import boxjax as bj

N = 70
GAPS = {
    "none": [],
    "few": [2, 40],
    "many": [0, 1, 3, 4, *range(20, 36), 50, 53, 68, 69],
}


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("seed", range(24))
def test_random_models(seed, gaps):
    rng = np.random.default_rng(seed)
    (p, q), (sp, sq) = rng.permutation([3, rng.integers(4)]), rng.permutation([1, rng.integers(2)])
    d, seasonal_d = rng.integers(3), seed % 2
    coef = oracles.random_coefficients(rng, p, q, sp, sq, [None, 0.99, 0.9999][seed % 3])
    x = rng.standard_normal((N + 6, 1))
    y = oracles.simulate(rng, N, coef, d, seasonal_d, 4) + 2 * x[:N, 0]
    y[GAPS[gaps]] = np.nan
    model = bj.ARIMA((p, d, q), (sp, seasonal_d, sq), 4, constant=False, fixed=coef)
    fit = bj.fit(y, model, exog=x[:N])

    loglik, sigma2, beta = oracles.loglik(y, coef, d, seasonal_d, 4, x[:N])
    assert fit.status[0] == "ok"
    assert fit.loglik[0] == pytest.approx(loglik, rel=1e-8)
    assert fit.sigma2[0] == pytest.approx(sigma2, rel=1e-7)
    assert fit[0].coef["x1"] == pytest.approx(beta[0], rel=1e-7)

    mean, covariance = oracles.forecast(y - x[:N] @ beta, coef, 6, d, seasonal_d, 4)
    found = fit.forecast(6, exog=x[N:], intervals="plugin")
    se = np.sqrt(sigma2 * np.diag(covariance))
    np.testing.assert_allclose(found.mean[0], mean + x[N:] @ beta, rtol=1e-6, atol=1e-5 * se[0])
    np.testing.assert_allclose(found.se[0], se, rtol=1e-5)
    np.testing.assert_allclose(found.upper[95], found.mean + 1.959963984540054 * found.se)


@pytest.mark.parametrize("gaps", GAPS)
def test_the_estimate_is_a_maximum_of_the_dense_likelihood(gaps):
    rng = np.random.default_rng(5)
    x = rng.standard_normal((N, 1))
    y = oracles.simulate(rng, N, {"ar1": 0.5, "ar2": -0.3, "sma1": -0.4}, 1, 1, 4) + x[:, 0]
    y[GAPS[gaps]] = np.nan
    one = bj.fit(y, bj.ARIMA((3, 1, 0), (0, 1, 1), 4), exog=x)[0]
    names = ["ar1", "ar2", "ar3", "sma1"]
    centre, steps = np.array([one.coef[name] for name in names]), 1e-3 * np.eye(4)

    def value(point):
        return oracles.loglik(y, dict(zip(names, point, strict=True)), 1, 1, 4, x)[0]

    assert one.loglik == pytest.approx(value(centre), rel=1e-8)
    assert all(value(centre + step) < one.loglik for step in [*steps, *-steps])
    hessian = [
        [
            sum(i * j * value(centre + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    se = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-6)))
    np.testing.assert_allclose([one.se[name] for name in names], se, rtol=1e-3, equal_nan=False)


@pytest.mark.slow
def test_a_period_of_365_with_and_without_gaps():
    rng = np.random.default_rng(1)
    y = oracles.simulate(rng, 1200, {"ar1": 0.6, "sma1": -0.5}, 0, 1, 365)
    fit = bj.fit(
        [y, np.where(np.isin(np.arange(1200), [9, 700]), np.nan, y)],
        bj.ARIMA((1, 0, 0), (0, 1, 1), 365),
    )
    assert list(fit.status) == ["ok", "ok"]
    assert fit[0].coef["ar1"] == pytest.approx(0.6, abs=0.1)
    for i in range(2):
        expected = oracles.loglik(fit._state.panel.values[i], fit[i].coef, 0, 1, 365)[0]
        assert fit.loglik[i] == pytest.approx(expected, rel=1e-8)
    assert np.isfinite(fit.forecast(20).upper[95]).all()


def test_fitted_values_are_one_step_predictions_and_nan_where_lost():
    y = oracles.simulate(np.random.default_rng(2), 60, {"ma1": -0.5, "sma1": -0.5}, 1, 1, 12)
    y[30] = np.nan
    one = bj.fit(y, bj.ARIMA((0, 1, 1), (0, 1, 1), 12))[0]
    assert np.isnan(one.fitted[:13]).all()
    expected = [oracles.forecast(y[:t], one.coef, 1, 1, 1, 12)[0][0] for t in range(13, 60)]
    np.testing.assert_allclose(one.fitted[13:], expected, atol=1e-7, equal_nan=False)
    np.testing.assert_allclose(one.residuals, y - one.fitted, atol=1e-12)
    assert np.nanmean(one.standardized_residuals**2) == pytest.approx(1)


def test_adjusted_intervals_are_exact_for_a_mean_and_for_a_drift():
    from scipy.stats import t

    y = np.random.default_rng(3).standard_normal(12)
    found = bj.fit(y, bj.ARIMA()).forecast(1)
    margin = t.ppf(0.975, 11) * y.std(ddof=1) * np.sqrt(1 + 1 / 12)
    assert found.upper[95][0, 0] == pytest.approx(y.mean() + margin)
    steps = np.arange(1, 6)
    found = bj.fit(np.r_[0, y].cumsum(), bj.ARIMA((0, 1, 0), constant=True)).forecast(5)
    np.testing.assert_allclose(found.se[0], y.std(ddof=1) * np.sqrt(steps * (1 + steps / 12)))


def test_adjusted_intervals_add_the_known_term_for_an_ar1():
    y = oracles.simulate(np.random.default_rng(4), 150, {"ar1": 0.6})
    fit = bj.fit(y, bj.ARIMA((1, 0, 0), constant=False))
    ar, h = fit[0].coef["ar1"], np.arange(1, 5)
    variance = (1 - ar ** (2 * h)) / (1 - ar**2) + h**2 * ar ** (2 * h - 2) / 150
    np.testing.assert_allclose(
        fit.forecast(4).se[0] ** 2, fit.sigma2 * 150 / 149 * variance, rtol=1e-4, equal_nan=False
    )


def test_adjusted_intervals_cover_short_simulated_series_better_than_plugin_ones():
    rng = np.random.default_rng(6)
    y = np.array([oracles.simulate(rng, 31, {"ar1": 0.6}) for _ in range(2000)])
    fit = bj.fit(y[:, :25], bj.ARIMA((1, 0, 0)))
    found = [fit.forecast(6, intervals=kind) for kind in ("plugin", "adjusted")]
    plugin, adjusted = (
        np.mean((x.lower[95] < y[:, 25:]) & (y[:, 25:] < x.upper[95])) for x in found
    )
    assert plugin < 0.91 < 0.925 < adjusted < 0.96
