import functools
from unittest import mock

import datasets
import numpy as np
import oracles
import pytest
from statsmodels.tsa.stattools import adfuller, kpss

import boxjax as bj
from boxjax._api import backends
from boxjax._selection import differences

# Means over M3 of R's forecast 8.20 (MASE, 95% coverage, MSIS), and statsforecast 2.1.1's MASE.
PEERS = {
    "yearly": (1, 2.9594, 0.7917, 40.8075, 2.8815),
    "quarterly": (4, 1.1888, 0.8232, 12.5337, 1.1915),
    "monthly": (12, 0.8677, 0.9146, 7.0454, 0.8757),
}


def scores(fit, kind):
    (train, test), period = datasets.m3(kind), PEERS[kind][0]
    scale = np.array([np.abs(y[period:] - y[:-period]).mean() for y in train.values()])[:, None]
    found = fit.forecast(test.shape[1])
    lower, upper = found.lower[95], found.upper[95]
    miss = np.maximum(lower - test, 0) + np.maximum(test - upper, 0)
    return (
        np.mean(np.abs(found.mean - test) / scale),
        np.mean(miss == 0),
        np.mean((upper - lower + 40 * miss) / scale),
    )


@functools.cache
def searched(kind):
    """The default search on all series of that kind, and the programs that it ran."""
    programs = backends.local().engine.programs
    used, real = set(), programs.run
    with mock.patch.object(programs, "run", lambda x, *rest: used.add(x[:2]) or real(x, *rest)):
        return bj.fit(datasets.m3(kind)[0], bj.AutoARIMA(PEERS[kind][0])), used


@pytest.mark.parametrize(
    "kind", ["yearly", "quarterly", pytest.param("monthly", marks=pytest.mark.slow)]
)
def test_m3_accuracy_intervals_and_program_count(kind):
    _, mase, coverage, msis, _ = PEERS[kind]
    fit, used = searched(kind)
    assert 1 <= sum(name == "likelihood" for name, _ in used) <= 12
    our_mase, our_coverage, our_msis = scores(fit, kind)
    assert our_mase <= mase * (1 if kind == "monthly" else 1.02)
    assert abs(our_coverage - 0.95) < abs(coverage - 0.95)
    assert our_msis < msis


def check_differences(fit, r):
    assert "failed" not in fit.status
    ours, theirs = fit.orders[:, [1, 4]], r.loc[fit.ids, ["d", "D"]].to_numpy()
    assert np.mean((ours == theirs).all(axis=1)) >= 0.95


@pytest.mark.parametrize(("kind", "count"), [("yearly", 65), ("quarterly", 76), ("monthly", 143)])
def test_a_sample_of_m3_is_differenced_as_in_r(kind, count):
    data = datasets.every_tenth(kind)
    assert len(data) == count
    check_differences(bj.fit(data, bj.AutoARIMA(PEERS[kind][0])), datasets.r_sample("differences"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", PEERS)
def test_all_of_m3_is_differenced_as_in_r(kind):
    r = datasets.shared(f"reference/r_auto_m3_{kind}.csv").set_index("unique_id")
    check_differences(searched(kind)[0], r)


@pytest.mark.parametrize("kind", PEERS)
def test_the_sample_holds_rs_own_differences(kind):
    r = datasets.shared(f"reference/r_auto_m3_{kind}.csv").set_index("unique_id")
    ids = list(datasets.every_tenth(kind))
    assert datasets.r_sample("differences").loc[ids].equals(r.loc[ids, ["d", "D"]])


@pytest.mark.slow
@pytest.mark.parametrize("kind", PEERS)
def test_m3_accuracy_of_ten_models_combined(kind):
    period, r, _, _, statsforecast = PEERS[kind]
    mase = scores(bj.fit(datasets.m3(kind)[0], bj.AutoARIMA(period, combine=10)), kind)[0]
    assert mase <= (r if kind == "yearly" else 0.985 * min(r, statsforecast))


@pytest.mark.slow
def test_the_same_result_alone_and_in_any_batch():
    data, model = datasets.monthly(60), bj.AutoARIMA(12, combine=3)
    expected = bj.fit(data, model).forecast(18).upper[95]
    assert np.isfinite(expected).all()
    backwards = bj.fit(dict(reversed(data.items())), model).forecast(18).upper[95]
    np.testing.assert_array_equal(backwards[::-1], expected)
    for i, y in list(enumerate(data.values()))[::10]:
        np.testing.assert_array_equal(bj.fit(y, model).forecast(18).upper[95][0], expected[i])


@pytest.mark.filterwarnings("ignore")
def test_unit_root_statistics_match_statsmodels():
    y = oracles.simulate(np.random.default_rng(0), 100, {"ar1": 0.8})
    padded, n = np.pad(y - y.mean(), (0, 20))[None], np.array([100])
    assert differences.kpss(padded, n)[0] == pytest.approx(kpss(y, nlags=2)[0])
    assert differences.adf(padded, n)[0] == pytest.approx(adfuller(y, 1, autolag=None)[0])


@pytest.mark.parametrize("test", ["kpss", "adf"])
def test_differencing_is_found_on_the_residuals_of_the_regression(test):
    noise = np.random.default_rng(1).standard_normal((2, 40, 150))
    walks, model = noise[0].cumsum(axis=1), bj.AutoARIMA(test=test)
    assert np.mean(bj.fit(walks, model).orders[:, 1] == 1) > 0.75
    assert np.mean(bj.fit(walks + noise[1], model, exog=walks[:, :, None]).orders[:, 1] == 0) > 0.85


def test_limits_and_given_differences_hold():
    model = bj.AutoARIMA(12, "bic", d=1, D=0, max_p=1, max_Q=0, max_order=2, constant=False)
    fit = bj.fit(datasets.monthly(30), model)
    table = fit.candidates()
    assert table.p.max() == 1
    assert table.Q.max() == 0
    assert (table.p + table.q + table.P).max() == 2
    assert set(table.d) == {1}
    assert set(table.D) == {0}
    assert not table.constant.any()
    best = table[~table.rejected].groupby("unique_id", sort=False).bic.min()
    np.testing.assert_allclose(best, fit.bic, atol=0.05, equal_nan=False)


def test_the_grid_tries_everything_and_rejects_roots_near_the_unit_circle():
    fit = bj.fit(
        np.random.default_rng(2).standard_normal((20, 60)), bj.AutoARIMA(search="grid", d=1)
    )
    table = fit.candidates()
    assert list(table.groupby("unique_id").size()) == [2 * 21] * 20
    assert not table.duplicated(["unique_id", "p", "q", "constant"]).any()
    assert table.rejected.any()
    polynomials = [x for name in fit for x in oracles.polynomials(fit[name].coef)]
    inverse_roots = np.concatenate([np.roots(x) for x in polynomials])
    assert np.abs(inverse_roots).max() < 1 / 1.005


def test_combining_is_the_mixture_by_akaike_weights():
    y = oracles.simulate(np.random.default_rng(3), 80, {"ar1": 0.5})
    fit = bj.fit(y, bj.AutoARIMA(combine=2, d=0, max_p=1, max_q=1, max_order=1, constant=True))
    parts = [bj.fit(y, bj.ARIMA(order)) for order in [(1, 0, 0), (0, 0, 1)]]
    weights = np.exp(-np.array([part.aicc for part in parts]) / 2)
    weights /= weights.sum()
    means, ses = np.array([(x.mean[0], x.se[0]) for x in (p.forecast(4) for p in parts)]).transpose(
        1, 0, 2
    )
    mean, found = (weights * means).sum(axis=0), fit.forecast(4)
    np.testing.assert_allclose(found.mean[0], mean, atol=1e-5, equal_nan=False)
    np.testing.assert_allclose(
        found.se[0] ** 2,
        (weights * (ses**2 + (means - mean) ** 2)).sum(axis=0),
        rtol=1e-4,
        equal_nan=False,
    )


def test_the_criterion_chooses_the_fourier_terms_of_each_period():
    angle = 2 * np.pi * np.arange(1, 171)
    signal = 3 * np.sin(angle / 7.5) + 2 * np.cos(2 * angle / 7.5) + 4 * np.sin(angle / 30.4)
    y = signal[:150] + 0.3 * np.random.default_rng(4).standard_normal(150)
    fit = bj.fit(y, bj.AutoARIMA((7.5, 30.4), "bic"))
    waves = {name for name in fit[0].coef if "_" in name}
    assert waves == {f"{f}{x}" for f in ("sin", "cos") for x in ("1_7.5", "2_7.5", "1_30.4")}
    np.testing.assert_allclose(fit.forecast(20).mean[0], signal[150:], atol=0.4)


def test_a_weekly_season_is_found():
    rng = np.random.default_rng(5)
    pattern = np.resize(5 * rng.standard_normal(52), 170)
    table = datasets.long_table({"a": pattern[:158] + rng.standard_normal(158)}, freq="W")
    fit = bj.fit(table)
    assert (fit.period[0], fit.orders[0, 4]) == (52, 1)
    assert np.abs(fit.forecast(12).mean[0] - pattern[158:]).mean() < 1.2
