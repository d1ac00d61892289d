import asyncio
import itertools
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from datasets import AIRLINE, long_table, monthly
from messages import walks
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import boxjax as bj

TABLE = long_table(monthly(8) | {"flat": np.ones(50), "none": [np.nan]})
TABLE = pd.concat(
    [
        TABLE,
        TABLE[[True] * 2 + [False] * (len(TABLE) - 2)].assign(unique_id="twice", ds=TABLE.ds[0]),
    ]
)


def assert_same_numbers(found, expected):
    assert np.isfinite(found).all()
    assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "model", [AIRLINE, None, bj.AutoARIMA(12, "bic", combine=3, box_cox="auto", max_P=1)]
)
def test_the_client_gives_what_the_library_does(client, model):
    local, remote = bj.fit(TABLE, model), client.fit(TABLE, model)
    for method in bj.Fit.to_frame, bj.Fit.coefficients, bj.diagnose.table:
        assert_frame_equal(method(remote), method(local), check_exact=True)
    if model != AIRLINE:
        assert_frame_equal(remote.candidates(), local.candidates())
    assert np.isfinite(remote["N1402"].fitted[13:]).all()
    assert_array_equal(remote["N1402"].fitted, local["N1402"].fitted)
    expected = local.forecast(6, 90, floor=0)
    assert list(local.ids[np.isnan(expected.mean).any(axis=1)]) == ["none", "twice"]
    for found in (
        client.forecast(remote, 6, 90, floor=0),
        client.forecast(TABLE, 6, 90, model=model, floor=0),
    ):
        assert_frame_equal(found.to_frame(), expected.to_frame(), check_exact=True)
        assert list(found.reason) == list(expected.reason)


def test_regressors_updates_backtests_and_other_intervals(client):
    table = long_table({"a": walks(1, 70)[0], "b": walks(1, 70, 1)[0]}).assign(
        price=walks(1, 140, 2)[0]
    )
    past, new, future = (
        table[table.ds.between(*span)]
        for span in (("2000", "2004-12"), ("2005", "2005-06"), ("2005-07", "2006"))
    )
    local, remote = (x.fit(past, AIRLINE, exog=["price"]) for x in (bj, client))
    assert_same_numbers(
        client.forecast(client.update(remote, new), 4, exog=future).upper[95],
        local.update(new).forecast(4, exog=future).upper[95],
    )
    for kind in "adjusted", "bootstrap", "conformal":
        found = client.forecast(
            past, 4, 80, model=AIRLINE, exog=["price"], future_exog=new, intervals=kind
        )
        assert_same_numbers(
            found.upper[80], local.forecast(4, 80, exog=new, intervals=kind).upper[80]
        )
    backtests = [x.backtest(table, AIRLINE, horizon=3, exog=["price"]) for x in (bj, client)]
    assert np.isfinite(backtests[0].mean).all()
    assert_frame_equal(*(x.by_series() for x in backtests))
    assert_same_numbers(*(x.fit(table, exog=["price"], start=local).loglik for x in (bj, client)))


@pytest.mark.slow
def test_a_panel_over_the_message_limit_is_split(client, server):
    data, model = walks(40_000, 120), bj.ARIMA((0, 1, 0))
    assert data.nbytes > 32 * 2**20
    before = server.metric("boxjax_requests_total")
    assert_same_numbers(
        client.forecast(data, 2, model=model).mean[:, 0], bj.fit(data, model).forecast(2).mean[:, 0]
    )
    assert server.metric("boxjax_requests_total") - before > 1


def test_concurrent_callers_share_lanes_and_get_their_own_answers(client, server):
    data = walks(128)
    expected = bj.fit(data, AIRLINE).forecast(3).mean
    client.forecast(data[0], 3, model=AIRLINE)
    before = server.metric("boxjax_lanes_offered_total")
    client.forecast(data[0], 3, model=AIRLINE)
    alone = server.metric("boxjax_lanes_offered_total") - before
    with ThreadPoolExecutor(64) as pool:
        found = list(pool.map(lambda y: client.forecast(y, 3, model=AIRLINE).mean[0], data))
    assert_same_numbers(found, expected)
    assert server.metric("boxjax_lanes_offered_total") - before < alone * len(data) / 2


def test_endless_input(client):
    endless = ({i: [i, i + 1.0, i]} for i in itertools.count())
    found = itertools.islice(client.iter_forecasts(endless, 1, model=bj.ARIMA((0, 1, 0))), 80)
    assert [(x.ids[0], x.mean[0, 0]) for x in found] == [(i, i) for i in range(80)]
    with pytest.raises(ValueError, match="horizon"):
        next(client.iter_forecasts([[1.0]], 0))


def test_the_asyncio_client(server):
    data = walks(4)

    async def sources():
        for row in data:
            yield row

    async def main():
        async with bj.AsyncClient(server.address) as client:
            fits = await asyncio.gather(*(client.fit(row[:-1], AIRLINE) for row in data))
            updated = await client.forecast(await client.update(fits[0], data[0, -1:]), 2)
            return updated.mean, [
                x.mean[0] async for x in client.iter_forecasts(sources(), 2, model=AIRLINE)
            ]

    updated, streamed = asyncio.run(main())
    assert_same_numbers(
        updated, bj.fit(data[0, :-1], AIRLINE).update(data[0, -1:]).forecast(2).mean
    )
    assert_same_numbers(streamed, bj.fit(data, AIRLINE).forecast(2).mean)


def test_the_client_imports_no_jax(server):
    code = f"""
import sys, boxjax as bj
with bj.Client("{server.address}") as client:
    fit = client.fit([1, 3, 2, 5], bj.ARIMA())
    client.forecast(client.update(fit, [4]), 2).to_frame(), fit[0].summary(), fit.coefficients()
print([name for name in ("jax", "jaxlib", "optax") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_dead_replica_is_passed_over_and_none_at_all_is_a_typed_error(server):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{unused.getsockname()[1]}"
        with bj.Client([dead, server.address]) as client:
            assert [
                client.fit([1, 2, 6], bj.ARIMA())[0].coef["mean"] for _ in range(3)
            ] == pytest.approx([3] * 3)
        with (
            bj.Client(dead, retry_for=0.2) as client,
            pytest.raises(bj.errors.Unavailable, match="boxjax serve"),
        ):
            client.fit([1, 2, 6])


def test_too_much_work_is_a_typed_error(client):
    with pytest.raises(bj.errors.InvalidArgument, match="core-seconds"):
        client.fit(np.r_[np.ones(500_000), np.nan, 2], bj.ARIMA((5, 1, 5), (1, 1, 1), 365))
