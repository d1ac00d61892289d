"""A new kind of term needs one class. The oracle is the same column as an ordinary regressor."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT
from new_kind import MonthlyBonus
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from processes import Server

import boxjax as bj
from boxjax._api.fit import state_of
from boxjax._wire.models import decode_models, encode_models

PAY_DAYS = {"north": 15, "south": 3}
KINDS = (MonthlyBonus(prefix="pay"),)
MODEL = bj.ARIMA((1, 0, 0), _term_kinds=KINDS)
HORIZON = 35


def shops():
    """The past and the future. The shops open on different days, and one starts with a gap."""
    rng = np.random.default_rng(0)
    parts = []
    for (shop, day), opening in zip(PAY_DAYS.items(), ("2024-01-01", "2024-01-20"), strict=True):
        dates = pd.date_range(opening, "2024-06-30")
        pay = (dates.day == day) * 1.0
        y = 100 + 30 * pay + rng.standard_normal(len(dates))
        parts.append(pd.DataFrame({"unique_id": shop, "ds": dates, "y": y, "pay": pay}))
    table = pd.concat(parts, ignore_index=True)
    table.loc[:1, "y"] = np.nan
    is_past = table.ds < "2024-05-20"
    return table[is_past], table[~is_past]


PAST, FUTURE = shops()


def test_each_series_gets_its_own_term_and_the_numbers_of_an_ordinary_regressor():
    fit = bj.fit(PAST, MODEL)
    oracle = bj.fit(PAST, bj.ARIMA((1, 0, 0)), exog=["pay"])
    assert list(fit.coefficients().term) == ["ar1", "mean", "pay_on_15", "ar1", "mean", "pay_on_3"]
    assert_frame_equal(*(x.coefficients().drop(columns="term") for x in (fit, oracle)))
    forecast = fit.forecast(HORIZON).to_frame()
    assert_frame_equal(forecast, oracle.forecast(HORIZON, exog=FUTURE).to_frame())
    assert list(forecast.ds[forecast["mean"] > 120].dt.day) == [15, 3]


def test_an_automatic_model_and_a_backtest_take_it_too():
    def automatic(**options):
        return bj.AutoARIMA(period=1, max_p=1, max_q=1, **options)

    ours = bj.backtest(PAST, automatic(_term_kinds=KINDS), horizon=HORIZON, origins=2)
    oracle = bj.backtest(PAST, automatic(), exog=["pay"], horizon=HORIZON, origins=2)
    assert_allclose(ours.mean, oracle.mean, equal_nan=False)


def test_it_is_saved_loaded_and_updated(tmp_path):
    fit = bj.fit(PAST, MODEL)
    fit.save(tmp_path / "models.parquet")
    loaded = bj.load(tmp_path / "models.parquet")
    assert loaded.model == MODEL
    assert_frame_equal(loaded.coefficients(), fit.coefficients())

    news = FUTURE[FUTURE.ds < "2024-06-01"]
    oracle = bj.fit(PAST, bj.ARIMA((1, 0, 0)), exog=["pay"]).update(news)
    assert_frame_equal(
        loaded.update(news).forecast(20).to_frame(), oracle.forecast(20, exog=FUTURE).to_frame()
    )

    code = "import boxjax, sys; boxjax.load(sys.argv[1])"
    elsewhere = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "models.parquet"], capture_output=True, text=True
    )
    assert "'monthly_bonus' in a form that this release does not have; upgrade" in elsewhere.stderr


@pytest.mark.slow
def test_it_is_sent_to_a_server_that_has_it(tmp_path):
    local = bj.fit(PAST, MODEL)
    code = "import new_kind; from boxjax._cli.main import main; main()"
    command = sys.executable, "-c", code, "serve"
    with (
        Server(tmp_path, command=command, env={"PYTHONPATH": str(ROOT / "tests")}) as server,
        bj.Client(server.address) as client,
    ):
        remote = client.fit(PAST, MODEL)
        assert_frame_equal(remote.coefficients(), local.coefficients())
        expected = local.forecast(HORIZON).to_frame()
        assert_frame_equal(client.forecast(local, HORIZON).to_frame(), expected)
        assert_frame_equal(client.forecast(PAST, HORIZON, model=MODEL).to_frame(), expected)


def test_a_server_that_lacks_it_refuses(client):
    with pytest.raises(bj.errors.InvalidArgument, match=r"monthly_bonus.*upgrade boxjax"):
        client.fit(PAST, MODEL)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("term_parameter", 32, "parameter of a monthly_bonus term is out of range"),
        ("term_kind", 4, "a term's kind must be from 0 to 3"),
        ("box_cox", 3.0, "box_cox must be from -2 to 2"),
    ],
)
def test_a_message_of_format_2_is_checked(field, value, message):
    encoded = encode_models(state_of(bj.fit(PAST, MODEL)).models)
    assert encoded.format_version == 2
    getattr(encoded.components, field)[1] = value
    with pytest.raises(ValueError, match=message):
        decode_models(encoded)
