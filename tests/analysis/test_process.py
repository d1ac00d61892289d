import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

from boxjax.process import ARMA, durbin_levinson, innovations, multiply_factors, predict

J = np.arange(1, 11)
seeds = given(st.integers(0, 2**32 - 1))
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def random_process(seed):
    rng = np.random.default_rng(seed)
    coef = oracles.random_coefficients(rng, *rng.integers(0, 4, 2), *rng.integers(0, 2, 2))
    parts = (
        [x for key, x in coef.items() if key[:-1] == name] for name in ("ar", "ma", "sar", "sma")
    )
    return ARMA(*parts, period=4, sigma2=rng.uniform(0.5, 2), mean=3), coef


def test_textbook_weights_and_common_factors():
    model = ARMA([0.9], [0.5])
    assert_allclose(model.psi(10)[1:], 1.4 * 0.9 ** (J - 1))
    assert_allclose(model.pi(10)[1:], -1.4 * (-0.5) ** (J - 1))
    redundant = ARMA([0.4, 0.45], [1, 0.25])
    assert_allclose(redundant.common_factor(), [1, 0.5])
    assert_allclose([*redundant.reduced().ar, *redundant.reduced().ma], [0.9, 0.5])
    assert_allclose(multiply_factors([1, -0.9], [1, 0.5]), [1, -0.4, -0.45])


def test_textbook_roots_and_twins():
    cycle = ARMA([1.5, -0.75])
    assert_allclose(np.sort_complex(cycle.ar_roots), [1 - 0.57735j, 1 + 0.57735j], atol=1e-5)
    assert 1 / cycle.factor_table().frequency[0] == pytest.approx(12)
    assert_allclose(np.sort(ARMA([1.5, -0.56]).ar_roots.real), [1.25, 1.4286], atol=1e-4)
    twin = ARMA(ma=[5]).twin()
    assert_allclose([*twin.ma, twin.sigma2], [0.2, 25])
    assert_allclose(np.sort(ARMA(ma=[-3.5, -2]).ma_roots.real), [-2, 0.25])
    assert (
        cycle.is_causal,
        ARMA([1]).is_causal,
        twin.is_invertible,
        ARMA(ma=[5]).is_invertible,
    ) == (True, False, True, False)


def test_textbook_pacf_limits_and_factor_table():
    assert_allclose(
        ARMA(ma=[0.7]).pacf(10)[1:], -((-0.7) ** J) * (1 - 0.49) / (1 - 0.7 ** (2 * J + 2))
    )
    model = ARMA([1.583, -0.899], [-0.929], sigma2=0.843)
    assert_allclose(model.psi(3)[1:], [0.654, 0.136, -0.372], atol=1e-3)
    widths = 1.96 * np.sqrt(np.diag(model.error_covariance(500)))[[0, 1, 2, 3, 9, 19, 499]]
    assert_allclose(widths, [1.800, 2.150, 2.164, 2.265, 3.313, 3.894, 4.169], atol=2e-3)
    table = ARMA([2.57, -2.50, 0.92]).factor_table()
    assert list(table.factor) == ["1 - 1.599B + 0.947B^2", "1 - 0.971B"]
    assert_allclose(
        table[["inverse_modulus", "frequency"]], [[0.973, 0.097], [0.971, 0]], atol=1e-3
    )


@quick
@seeds
def test_weights_invert_each_other_and_the_spectrum_transforms_to_the_autocovariance(seed):
    model, coef = random_process(seed)
    assert_allclose(
        np.convolve(model.psi(20, 1, 1), model.pi(20, 1, 1))[:21], np.eye(21)[0], atol=1e-7
    )
    expected = arma_acovf(*oracles.polynomials(coef, 4), 12, model.sigma2)
    for found in (
        model.acvf(11),
        model.expanded().acvf(11),
        np.fft.irfft(model.spectrum(np.arange(2049) / 4096))[:12],
    ):
        assert_allclose(found, expected, atol=1e-8 * expected[0])


@quick
@seeds
def test_twins_share_an_autocovariance_and_sums_add_theirs(seed):
    model, other = random_process(seed)[0], random_process(seed // 2)[0]
    flipped = ARMA(*(np.random.default_rng(seed).uniform(-3, 3, (2, 2))))
    twin, frequencies = flipped.twin(), np.linspace(0, 0.5, 9)
    assert twin.is_causal
    assert twin.is_invertible
    assert_allclose(twin.spectrum(frequencies), flipped.spectrum(frequencies), equal_nan=False)
    assert_allclose(twin.acvf(8), flipped.acvf(8), equal_nan=False)
    both = model.acvf(12) + other.acvf(12)
    assert_allclose((model + other).acvf(12), both, atol=1e-5 * both[0], equal_nan=False)


@quick
@seeds
def test_levinson_innovations_and_the_filter_predict_alike(seed):
    model, coef = random_process(seed)
    y, acvf = model.simulate(20, 2, seed=seed), model.acvf(23)
    fast, direct = model.apply(y).forecast(4, intervals="plugin"), predict(y, acvf, 4, mean=3)
    assert_allclose(fast.mean, direct.mean, atol=1e-6, equal_nan=False)
    assert_allclose(fast.se[0] ** 2, np.diag(direct.covariance[0]), rtol=1e-6)
    assert_allclose(
        direct.covariance[0], model.sigma2 * oracles.forecast(y[0], coef, 4, period=4)[1], atol=1e-6
    )
    levinson = durbin_levinson(acvf[:21])
    assert_allclose(
        3 + (y[:, ::-1] - 3) @ levinson.coefficients, fast.mean[:, 0], atol=1e-6, equal_nan=False
    )
    assert_allclose(
        levinson.variances, innovations(acvf[:21]).variances, rtol=1e-6, equal_nan=False
    )


def test_backcasts_and_truncated_forecasts():
    y = np.array([2.0, -1, 0.5, 3])
    assert_allclose(ARMA([0.5], mean=1).backcast(y, 2), [[1.25, 1.5]])
    errors = [0.0]
    for value in y:
        errors.append(value - 0.4 * errors[-1])
    found = ARMA(ma=[0.4]).truncated_forecast([y, [1, np.nan]], 2)
    assert_allclose(found, [[0.4 * errors[-1], 0], [np.nan, np.nan]], atol=1e-12)


def test_the_asymptotic_covariance_of_the_estimates():
    ar, ma = 0.6, 0.3
    information = [[1 / (1 - ar**2), 1 / (1 + ar * ma)], [1 / (1 + ar * ma), 1 / (1 - ma**2)]]
    assert_allclose(ARMA([ar], [ma]).estimate_covariance(100), np.linalg.inv(information) / 100)
    airline = ARMA(ma=[-0.4], seasonal_ma=[-0.6], period=12).estimate_covariance()
    assert_allclose(airline, np.diag([1 - 0.16, 1 - 0.36]), atol=1e-4)


def test_simulation_is_seeded_stationary_from_the_start_and_integrates():
    model = ARMA([0.9], [0.4], [0.5], period=4, sigma2=2, mean=1)
    y = model.simulate(7, 100_000, seed=1)
    assert_allclose(np.cov(y.T), toeplitz(model.acvf(6)), rtol=0.03)
    assert_allclose(y.mean(axis=0), 1, atol=0.1)
    assert_allclose(np.diff(model.simulate(7, 100_000, d=1, seed=1)), y[:, 1:], atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ARMA([1]).acvf(3), "not causal"),
        (lambda: ARMA([np.nan]), "finite numbers"),
        (lambda: ARMA(seasonal_ar=[0.5]), "period"),
        (lambda: ARMA([0.5], [-0.5]).estimate_covariance(), "reduced"),
        (lambda: durbin_levinson([1, 0.9, 0]), "positive definite"),
    ],
)
def test_impossible_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call()
