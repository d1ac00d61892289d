"""Ids of any type: how they match, how they are stored, and what a missing one does."""

import datetime
import decimal
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest
from datasets import long_table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from processes import boxjax

import boxjax as bj
from boxjax._data import keys

WALK = bj.ARIMA((0, 1, 0))
Y = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])


@pytest.mark.parametrize(
    ("wanted", "known", "expected"),
    [
        (["8", "7", "9"], [7, 8], [1, 0, -1]),
        ([7, 8], ["8", "7"], [1, 0]),
        (["7"], [7.0], [0]),
        (["007", " 7"], [7], [-1, -1]),
        (["7", 7], [7], [-1, 0]),  # two series never share a model
        ([7, "7"], ["7", 7], [1, 0]),
        ([("a", "1"), ("a", "2")], [("a", 2)], [-1, 0]),
        (["2024-01-31"], [datetime.date(2024, 1, 31)], [0]),
        (["None"], [None], [-1]),
        ([("a", 1)], ["('a', 2)", "('a', 1)"], [1]),  # as format 1 stored tuples
        (["('a', 1)"], [("a", 1)], [0]),  # as tables of results show them
    ],
)
def test_ids_match_exactly_or_else_by_an_unambiguous_spelling(wanted, known, expected):
    assert list(keys.positions(keys.as_ids(wanted), keys.as_ids(known))) == expected


SOME_IDS = st.lists(st.integers(0, 5) | st.sampled_from("0123") | st.none(), unique=True)


@settings(derandomize=True, deadline=None)
@given(SOME_IDS, SOME_IDS)
def test_an_equal_id_always_matches_and_no_two_match_the_same(wanted, known):
    places = keys.positions(keys.as_ids(wanted), keys.as_ids(known)).tolist()
    matched = [place for place in places if place != keys.NOT_FOUND]
    assert len(matched) == len(set(matched))
    for series_id, place in zip(wanted, places, strict=True):
        assert series_id not in known or place == known.index(series_id)


@pytest.mark.parametrize(
    "ids",
    [
        [("north", 1), ("south", 2)],
        [("a", datetime.date(2024, 1, 31)), ("a", None)],
        [("a", 1), ("a", "1"), ("a", ("b", 2.5)), ("short",), ()],
        [1, "1", 2.5, None],
        [uuid.UUID(int=1), uuid.UUID(int=2)],
        [2**70, 1],
        [datetime.datetime(2024, 1, 31, 12), b"\xff", decimal.Decimal("1.50"), "\ud800"],
        [datetime.date(2024, 1, 31), datetime.date(2024, 2, 1)],
    ],
    ids=ascii,
)
def test_ids_come_back_from_a_file_and_a_server_as_they_were(ids, tmp_path, client):
    data = {series_id: Y + row for row, series_id in enumerate(ids)}
    client.fit(data, WALK).save(tmp_path / "models.parquet")
    loaded = bj.load(tmp_path / "models.parquet")
    assert repr(list(loaded)) == repr(ids)
    updated = loaded.update({ids[-1]: [100.0]})
    assert list(updated.forecast(1).mean[:, 0]) == [6 + row for row in range(len(ids) - 1)] + [100]


@pytest.mark.parametrize("ids", [[("a", 1), ("b", 2)], [uuid.UUID(int=1), uuid.UUID(int=2)]])
def test_objects_in_a_table_stay_as_they_are_and_their_text_finds_them_again(ids):
    table = priced([0, 1])
    table["unique_id"] = [ids[number] for number in table.unique_id]
    fit = bj.fit(table[table.ds < "2001-11"], WALK, exog=["price"])
    assert list(fit) == ids
    forecast = fit.forecast(2, exog=table).to_frame()
    assert list(forecast.unique_id[::2]) == list(map(str, ids))
    assert list(fit.forecast(2, exog=forecast.assign(price=1.0)).status) == ["ok", "ok"]


def test_a_struct_is_a_composite_id():
    ids = [{"shop": "a", "item": item} for item in [1] * 8 + [2] * 8]
    assert list(bj.fit(pl.DataFrame({"unique_id": ids, "y": np.r_[Y, -Y]}), WALK)) == [
        ("a", 1),
        ("a", 2),
    ]


def priced(ids):
    price = np.random.default_rng(0).standard_normal(24)
    table = long_table({series_id: 10 * price + np.tile(Y, 3) for series_id in ids})
    return table.assign(price=np.tile(price, len(ids)))


def test_numbers_match_text_in_a_start_an_update_and_the_future():
    numbered = priced([7, 8])
    spelled = numbered.astype({"unique_id": str})
    is_past = numbered.ds < "2001-09"
    fit = bj.fit(numbered[is_past], bj.AutoARIMA(1), exog=["price"])

    expected = fit.forecast(2, exog=numbered[~is_past]).mean
    assert_allclose(fit.forecast(2, exog=spelled[~is_past]).mean, expected, equal_nan=False)
    by_id = {name: rows[["price"]] for name, rows in spelled[~is_past].groupby("unique_id")}
    assert_allclose(fit.forecast(2, exog=by_id).mean, expected, equal_nan=False)
    assert list(fit.update(spelled)) == [7, 8]
    assert len(bj.fit(spelled, start=fit).candidates()) == 0 < len(fit.candidates())


@pytest.mark.parametrize("partitions", [(), ("--partitions", 4)])
def test_integers_in_parquet_match_the_same_ids_in_csv(tmp_path, partitions):
    table = priced([7, 8, 9])
    is_past = table.ds < "2001-09"
    table[is_past].to_parquet(tmp_path / "past.parquet")
    table[~is_past].drop(columns="y").to_csv(tmp_path / "future.csv", index=False)
    model = "--order", "0,0,0", "--exog", "price"
    command = "forecast", "past.parquet", "--future", "future.csv", "--horizon", 2
    boxjax(*command, *model, *partitions, "--strict", "-o", "out.csv", cwd=tmp_path)

    expected = bj.fit(table[is_past], bj.ARIMA(), exog=["price"]).forecast(2, exog=table[~is_past])
    written = pd.read_csv(tmp_path / "out.csv").sort_values(["unique_id", "ds"])
    assert_allclose(written["mean"], expected.mean.ravel(), equal_nan=False)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("good", ["a", 2**60 + 1])
def test_a_null_id_fails_alone_and_is_named(library, good, tmp_path):
    ids = [good] * 8 + [None]
    ids = pd.Series(ids, dtype=object) if library is pd.DataFrame else ids
    fit = bj.fit(library({"unique_id": ids, "ds": range(9), "y": [*Y, 12.5]}), WALK)
    assert (list(fit), list(fit.status)) == ([good, None], ["ok", "failed"])
    assert "'unique_id' is null beside the value 12.5" in fit[None].reason
    assert fit.forecast(1).to_frame("pandas").unique_id[0] == good
    fit.save(tmp_path / "models.parquet")
    assert list(bj.load(tmp_path / "models.parquet")) == [good, None]


@pytest.mark.parametrize("cell", ["2000-02-30", "2000-13-01", "soon", "2000-02-01T25:00"])
def test_an_impossible_date_fails_its_series_and_is_named(cell):
    table = long_table({"good": Y, "bad": Y}).astype({"ds": str})
    table.loc[9, "ds"] = cell
    fit = bj.fit(table, WALK)
    assert list(fit.status) == ["ok", "failed"]
    assert repr(cell) in fit["bad"].reason
    assert str(fit.forecast(1).to_frame().ds[0]) == "2000-09-01"


@pytest.mark.parametrize("cells", [["20000901"], ["0"], ["2000-02-30", "n/a"]])
@pytest.mark.parametrize("sound", [2, 40])
def test_in_an_update_of_one_step_each_bad_date_stops_only_its_series(cells, sound):
    dates = ["2000-09-01"] * sound + cells
    fit = bj.fit(long_table(dict.fromkeys(range(len(dates)), Y)), WALK)
    newer = fit.update(pd.DataFrame({"unique_id": range(len(dates)), "ds": dates, "y": 1.0}))
    assert list(newer.status) == ["ok"] * sound + ["fallback"] * len(cells)
    assert all(repr(cell) in text for cell, text in zip(cells, newer.reason[sound:], strict=True))


def test_an_update_that_is_one_impossible_date_names_it():
    fit = bj.fit(long_table({"a": Y}), WALK)
    newer = fit.update(pd.DataFrame({"unique_id": ["a"], "ds": ["2000-09-31"], "y": [1.0]}))
    assert "not updated: '2000-09-31'" in newer["a"].reason


@pytest.mark.parametrize(("column", "cell"), [("ds", "2001-11-31"), ("price", "ask")])
def test_a_bad_cell_among_the_future_regressors_is_named(column, cell, client):
    table = priced(["good", "bad"])
    past = table[table.ds < "2001-11"]
    future = table.drop(past.index).astype(str)
    future.loc[future.index[-2], column] = cell
    fit = bj.fit(past, WALK, exog=["price"])
    in_one_trip = client.forecast(past, 2, model=WALK, exog=["price"], future_exog=future)
    for forecast in fit.forecast(2, exog=future), in_one_trip:
        assert list(forecast.status) == ["ok", "failed"]
        assert repr(cell) in forecast.reason[1]


def test_a_column_that_mostly_holds_no_dates_is_still_an_error():
    table = long_table({"a": Y})
    with pytest.raises(ValueError, match="valid dates such as 2024-01-31, but it has 'Apr'"):
        bj.fit(table.assign(ds=table.ds.dt.strftime("%b")), WALK)
