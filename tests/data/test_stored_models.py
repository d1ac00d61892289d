import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from datasets import AIRLINE, FIXTURES, air_passengers, long_table, monthly

import boxjax as bj
from boxjax._api.state import FitState
from boxjax._model.results import FitResult
from boxjax._wire.models import decode_models, encode_models
from boxjax.v1 import forecast_pb2


def same(first, second, rtol=0, failed=0):
    for a, b in (first.mean, second.mean), (first.se, second.se):
        assert np.isnan(a).any(axis=1).sum() == failed
        np.testing.assert_allclose(a, b, rtol=rtol)


@pytest.mark.parametrize("gaps", [[], [30], [100, 101, 110], [30, 95, 96, 119]])
def test_one_update_many_updates_and_one_pass_agree(gaps):
    table = long_table({"a": air_passengers()[:126]})
    table["price"] = np.random.default_rng(0).standard_normal(126)
    table.loc[gaps, "y"] = np.nan
    past, new, future = table[:96], table[96:120], table[120:]
    fit = bj.fit(past, bj.ARIMA((1, 0, 1), (0, 1, 1), 12, constant=True), exog=["price"])
    at_once, stepwise = fit.update(new), fit
    for i in range(24):
        stepwise = stepwise.update(new[i : i + 1])
    whole = bj.fit(
        table[:120], bj.ARIMA((1, 0, 1), (0, 1, 1), 12, True, fixed=fit["a"].coef), exog=["price"]
    )

    same(at_once.forecast(6, exog=future), stepwise.forecast(6, exog=future), 1e-8)
    ours, theirs = (x.forecast(6, exog=future, intervals="plugin") for x in (at_once, whole))
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-8, equal_nan=False)
    np.testing.assert_allclose(
        ours.se / fit.sigma2**0.5, theirs.se / whole.sigma2**0.5, rtol=1e-8, equal_nan=False
    )
    np.testing.assert_allclose(
        at_once["a"].fitted, whole["a"].fitted[96:], rtol=1e-8, equal_nan=False
    )
    assert at_once["a"].coef == fit["a"].coef
    assert at_once["a"].se == fit["a"].se
    assert ours.to_frame().ds[0] == future.ds.iloc[0]


def test_an_update_skips_old_rows_and_reports_what_it_cannot_use():
    table = long_table(dict.fromkeys(["moves", "stays", "twice"], air_passengers()[:100]))
    fit = bj.fit(table[table.ds < "2008"], AIRLINE)
    new = pd.concat(
        [table[table.unique_id != "stays"], table[-1:], table[:1].assign(unique_id="new")]
    )
    newer = fit.update(new)
    assert list(newer.status) == ["ok", "ok", "fallback", "failed"]
    assert "not updated" in newer["twice"].reason
    assert "fit the series first" in newer["new"].reason
    assert np.isfinite(newer.forecast(2).mean[:3]).all()
    np.testing.assert_array_equal(newer.forecast(2).mean[1:3], fit.forecast(2).mean[1:])
    only_new_rows = fit.update(table[table.ds >= "2008"]).forecast(2).mean[0]
    np.testing.assert_array_equal(newer.forecast(2).mean[0], only_new_rows)
    assert (only_new_rows != fit.forecast(2).mean[0]).all()
    again = newer.update(table)
    assert list(again.status[:3]) == ["ok"] * 3
    np.testing.assert_array_equal(
        again.forecast(2).mean[:3], np.tile(newer.forecast(2).mean[0], (3, 1))
    )
    assert len(again.coefficients()) == 6
    with pytest.raises(ValueError, match="match no model"):
        fit.update({"other": [1.0]})


def test_updates_from_arrays_go_by_position():
    y = np.array([air_passengers(), air_passengers()[::-1]])
    fit = bj.fit({"a": y[0, :100], "b": y[1, :100]}, AIRLINE)
    same(
        fit.update(y[:, 100:]).forecast(3),
        fit.update({"b": y[1, 100:], "a": y[0, 100:]}).forecast(3),
    )
    with pytest.raises(ValueError, match="2 models"):
        fit.update(y[0, 100:])


@pytest.mark.slow
def test_models_come_back_whole_and_small(tmp_path):
    data = monthly(200) | {"=bad": [np.nan], "gap": np.r_[air_passengers(), np.nan]}
    for model, limit in (
        (bj.AutoARIMA(12), 2000),
        (bj.AutoARIMA(12, combine=3, box_cox="auto"), 6000),
    ):
        fit = bj.fit(long_table(data), model)
        fit.save(tmp_path / "models.parquet")
        loaded = bj.load(tmp_path / "models.parquet")
        assert loaded.model == model
        assert list(loaded.ids[np.isnan(loaded.forecast(5).mean).any(axis=1)]) == ["=bad"]
        for method in lambda x: x.forecast(5).to_frame(), bj.Fit.to_frame, bj.Fit.coefficients:
            pd.testing.assert_frame_equal(method(loaded), method(fit))
        assert (tmp_path / "models.parquet").stat().st_size < limit * len(fit)
        assert encode_models(fit._state.models.take(np.arange(1))).ByteSize() < limit
    assert list(pd.read_parquet(tmp_path / "models.parquet").id.unique()) == list(data)
    assert [path.name for path in tmp_path.iterdir()] == ["models.parquet"]
    with pytest.raises(ValueError, match="without their history"):
        loaded["gap"].fitted  # noqa: B018


def test_format_1_files_and_messages_still_give_their_forecasts():
    future, expected = (
        pd.read_csv(FIXTURES / f"format1_{name}.csv", parse_dates=["ds"]).astype({"ds": "M8[ns]"})
        for name in ("future", "forecast")
    )
    fit = bj.load(FIXTURES / "format1_models.parquet")
    pd.testing.assert_frame_equal(fit.forecast(3, exog=future).to_frame(), expected, rtol=1e-9)
    message = forecast_pb2.FittedModels.FromString((FIXTURES / "format1_models.binpb").read_bytes())
    decoded = bj.Fit(FitState(FitResult(decode_models(message))))
    same(
        decoded.forecast(3, exog=future.drop(columns="ds")), fit.forecast(3, exog=future), failed=1
    )


def test_newer_damaged_and_foreign_files_are_refused(tmp_path):
    source, path = FIXTURES / "format1_models.parquet", tmp_path / "models.parquet"
    table, content = pq.read_table(source), source.read_bytes()
    header = json.loads(table.schema.metadata[b"boxjax"])
    for changed, message in [
        (
            table.replace_schema_metadata({"boxjax": json.dumps(header | {"format": 3})}),
            "reads formats up to 2; upgrade boxjax",
        ),
        (table.replace_schema_metadata({}), "not a boxjax model file"),
        (table.drop_columns("state"), "lacks 'state'"),
        (
            table.set_column(table.column_names.index("p"), "p", pa.array([9] * len(table))),
            "match the orders",
        ),
    ]:
        pq.write_table(changed, path)
        with pytest.raises(ValueError, match=message):
            bj.load(path)
    page = pq.read_metadata(source).row_group(0).column(table.column_names.index("state"))
    at = page.data_page_offset + page.total_compressed_size - 20
    for damaged in content[:-100], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :], b"":
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="Restore it from a copy"):
            bj.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "models.parquet"
    path.write_bytes(b"old")

    def full_disk(_, sink, **options):
        sink.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pq, "write_table", full_disk)
    with pytest.raises(OSError, match="No space"):
        bj.load(FIXTURES / "format1_models.parquet").save(path)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"old"]
