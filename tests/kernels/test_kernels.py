import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma2ma, arma_acovf
from statsmodels.tsa.seasonal import STL

from boxjax._kernels import autocovariance, css, forecast, kalman, likelihood, polynomials, stl

SIZE, N = 12, 40
seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)


@pytest.fixture(autouse=True, scope="module")
def float64():
    with jax.enable_x64(True):
        yield


def random_model(seed):
    rng = np.random.default_rng(seed)
    coef = oracles.random_coefficients(rng, *rng.integers(0, 4, 2), *rng.integers(0, 3, 2))
    ar, ma = (np.pad(x, (0, SIZE - len(x))) for x in oracles.polynomials(coef, 4))
    return rng, coef, ar, ma


def generators(ar, ma):
    return autocovariance.stationary_generators(ar, autocovariance.polynomial_autocovariance(ma))


@jax.jit
def moments(ar, ma):
    acvf = autocovariance.autocovariance(ar, autocovariance.polynomial_autocovariance(ma), 20)
    return acvf, polynomials.divide(ma, ar, 20), autocovariance.partial_autocorrelations(acvf)


@quick
@given(seeds)
def test_autocovariances_psi_weights_and_partials(seed):
    _, _, ar, ma = random_model(seed)
    acvf, psi, partials = moments(ar, ma)
    expected = arma_acovf(ar, ma, 20)
    np.testing.assert_allclose(acvf, expected, atol=1e-9 * expected[0])
    np.testing.assert_allclose(psi, arma2ma(ar, ma, 20), atol=1e-11)
    solved = [
        solve_toeplitz(expected[:m], expected[1 : m + 1])[-1] for m in range(1, len(expected))
    ]
    np.testing.assert_allclose(partials, solved, atol=1e-6)


def test_a_non_causal_model_has_no_autocovariance():
    assert np.isnan(moments(np.pad([1, -1.1], (0, SIZE - 2)), np.eye(SIZE)[0])[0]).all()


def fast_deviance(ar, ma, columns, weights, unroll=1):
    padded = jnp.pad(columns, [(0, 9), (0, 0)], constant_values=7.0)
    sample = likelihood.Sample(padded, jnp.array(N), weights, jnp.array(1.0), jnp.uint32(N + 5))
    return likelihood.exact_deviance(generators(ar, ma), ar, sample, True, unroll)[0]


def dense_deviance(ar, ma, columns, weights):
    psi = polynomials.divide(ma, ar, 1500)
    acvf = jnp.correlate(jnp.pad(psi, (0, N - 1)), psi)
    factor = jnp.linalg.cholesky(acvf[toeplitz(np.arange(N))])
    white = jnp.linalg.solve(factor, columns)
    pivots = jnp.diag(jnp.linalg.cholesky(white.T @ white)) ** 2
    return weights @ jnp.log(pivots) + 2 * jnp.log(jnp.diag(factor)).sum()


both_gradients = [jax.jit(jax.value_and_grad(f, (0, 1))) for f in (fast_deviance, dense_deviance)]


@quick
@given(seeds)
@pytest.mark.slow
def test_the_adjoint_equals_differentiating_a_dense_likelihood(seed):
    rng, _, ar, ma = random_model(seed)
    columns, weights = rng.standard_normal((N, 3)), np.array([1.0, 0, N - 1])
    (value, fast), (expected, dense) = (f(ar, ma, columns, weights) for f in both_gradients)
    assert float(value) == pytest.approx(float(expected), rel=1e-8)
    for ours, theirs in zip(fast, dense, strict=True):
        np.testing.assert_allclose(
            ours[1:], theirs[1:], atol=1e-6 * (1 + np.abs(theirs).max()), equal_nan=False
        )


@pytest.mark.slow
def test_unrolling_changes_neither_the_deviance_nor_its_gradient():
    rng, _, ar, ma = random_model(3)
    arguments = ar, ma, rng.standard_normal((N, 2)), np.array([0.0, N])
    plain, unrolled = (
        jax.tree.leaves(
            jax.jit(jax.value_and_grad(fast_deviance, (0, 1)), static_argnums=4)(*arguments, unroll)
        )
        for unroll in (1, 7)
    )
    np.testing.assert_allclose(
        np.hstack(unrolled), np.hstack(plain), rtol=1e-11, atol=1e-11, equal_nan=False
    )


@quick
@given(seeds)
def test_conditional_residuals_are_a_linear_filter(seed):
    rng, _, ar, ma = random_model(seed)
    y = rng.standard_normal(N)
    found = jax.jit(css.conditional_residuals)(ar, ma, y[:, None], 3)[:, 0]
    np.testing.assert_allclose(
        found, np.r_[0, 0, 0, lfilter([1], ma, lfilter(ar, 1, y)[3:])], atol=1e-9
    )


@quick
@given(st.lists(st.floats(-0.95, 0.95), min_size=4, max_size=4))
def test_partials_give_a_causal_polynomial_and_zero_lowers_its_order(partials):
    from_partials = jax.jit(polynomials.from_partials)
    found = np.asarray(from_partials(jnp.array([*partials, 0.0])))
    assert (np.abs(np.roots(np.r_[1, -found])) < 1).all()
    np.testing.assert_array_equal(found, [*from_partials(jnp.array(partials)), 0])


def test_psi_weight_variances_are_the_limit_of_the_exact_ones():
    ar, ma, integrated = (jnp.array(x) for x in ([1, -0.5, 0], [1, -0.9, 0], [1, -1.5, 0.5]))
    limit, state = np.cumsum(arma2ma(integrated, ma, 6) ** 2), jax.jit(generators)(ar, ma)
    variances = jax.jit(forecast.variances_from_generators, static_argnums=2)
    assert (variances(state, integrated, 6) > limit + 0.01).all()
    state = jax.lax.fori_loop(0, 200, lambda _, x: kalman.next_generators(x, True), state)
    np.testing.assert_allclose(variances(state, integrated, 6), limit)


@pytest.mark.parametrize(("period", "length"), [(4, 30), (12, 150), (7, 100)])
def test_stl_matches_statsmodels(period, length):
    rng = np.random.default_rng(period)
    y = rng.standard_normal(length).cumsum() + 3 * np.resize(rng.standard_normal(period), length)
    trend = int(np.ceil(1.5 * period / (1 - 1.5 / 11))) | 1
    # statsmodels wants a low-pass window above the period, where R takes an odd period itself.
    low_pass, tolerance = (period + 1, 1e-8) if period % 2 == 0 else (period + 2, 0.1)
    expected = STL(y, period, 11, trend, low_pass, seasonal_deg=0).fit(2, 0)
    found = jax.jit(stl.stl, static_argnums=2)(jnp.array(np.pad(y, (0, 10))), length, period)
    np.testing.assert_allclose(found[0][:length], expected.seasonal, atol=tolerance)
    np.testing.assert_allclose(found[1][:length], expected.trend, atol=tolerance)
