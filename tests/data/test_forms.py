"""One panel in every accepted form, and regressors that are matched by their labels."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from processes import boxjax

import boxjax as bj

DRIFT = bj.ARIMA((0, 1, 0), constant=True)
KEYS = [("north", "tea"), ("north", "jam"), ("south", "tea")]
NAMES = ["/".join(key) for key in KEYS]


def random_panel(rng, freq):
    start = pd.Timestamp("2015-01-01") + pd.Timedelta(days=int(rng.integers(3000)))
    dates = pd.date_range(start, periods=int(rng.integers(26, 40)), freq=freq)
    parts = [
        pd.DataFrame(
            {"store": store, "item": item, "ds": dates, "y": rng.uniform(1, 99, len(dates))}
        )
        for store, item in KEYS
    ]
    table = pd.concat(parts, ignore_index=True).round({"y": 2})
    return table.assign(unique_id=table.store + "/" + table.item), dates


def forms_of(table, freq):
    """Pairs of data and options. Each keeps the order of the table's rows as far as it can."""
    long = table[["unique_id", "ds", "y"]]
    by_id = {name: rows.set_index("ds").y for name, rows in long.groupby("unique_id", sort=False)}
    wide = long.pivot(index="ds", columns="unique_id", values="y").loc[long.ds.unique()]
    keyed = table.drop(columns="unique_id")
    composite = {"id_col": ["store", "item"]}

    def reindexed(convert):
        return {name: series.set_axis(convert(series.index)) for name, series in by_id.items()}

    forms = {
        "pandas": (long, {}),
        "polars": (pl.from_pandas(long), {}),
        "lazy": (pl.from_pandas(long).lazy(), {}),
        "arrow": (pa.Table.from_pandas(long, preserve_index=False), {}),
        "columns": ({name: list(long[name]) for name in long}, {}),
        "ISO text": (long.astype({"ds": str}), {}),
        "spelled out": (long.assign(ds=long.ds.dt.strftime("%d %b %Y")), {}),
        "indexed": (long.set_index(["unique_id", "ds"]), {}),
        "unnamed levels": (long.set_index(["unique_id", "ds"]).rename_axis([None, None]), {}),
        "grouped": (long.groupby(["ds", "unique_id"], sort=False).y.sum(), {}),
        "composite": (keyed, composite),
        "composite polars": (pl.from_pandas(keyed), composite),
        "grouped composite": (keyed.groupby(["store", "item", "ds"], sort=False).y.sum(), {}),
        "wide": (wide, {}),
        "wide with a column": (wide.rename_axis("day").reset_index(), {}),
        "wide polars": (pl.from_pandas(wide.reset_index()), {}),
        "dict": (by_id, {}),
        "dict of dates": (reindexed(lambda index: index.date), {}),
        "dict of text": (reindexed(lambda index: index.astype(str)), {}),
        "list": ([by_id[name] for name in NAMES], {}),
    }
    if freq == "MS":
        parts = long.assign(year=long.ds.dt.year, month=long.ds.dt.month).drop(columns="ds")
        forms["year and month"] = parts, {"time_col": ["year", "month"]}
        forms["grouped by year and month"] = (
            parts.groupby(["unique_id", "year", "month"]).y.sum(),
            {},
        )
        forms["202405"] = long.assign(ds=long.ds.dt.strftime("%Y%m").astype(int)), {}
        forms["periods"] = reindexed(lambda index: index.to_period("M")), {}
    return forms


def name_of(series_id):
    if isinstance(series_id, tuple):
        return "/".join(series_id)
    return series_id if isinstance(series_id, str) else NAMES[series_id]


@pytest.mark.parametrize(("seed", "freq"), list(enumerate(["MS", "MS", "D", "W-FRI", "B", "QE"])))
def test_every_form_in_any_order_gives_the_same_forecasts_and_dates(seed, freq, tmp_path):
    rng = np.random.default_rng(seed)
    table, dates = random_panel(rng, freq)
    values = table.y.to_numpy().reshape(len(KEYS), -1)
    expected = values[:, -1:] + np.diff(values).mean(axis=1)[:, None] * [1, 2]
    following = pd.date_range(dates[-1], periods=3, freq=freq)[1:]
    shuffled = (
        table.sort_values("ds", ascending=False)
        if seed == 0
        else table.sample(frac=1, random_state=seed)
    )

    for form, (data, options) in forms_of(shuffled, freq).items():
        forecast = bj.fit(data, DRIFT, **options).forecast(2)
        rows = [NAMES.index(name_of(series_id)) for series_id in forecast.ids.tolist()]
        assert sorted(rows) == [0, 1, 2], form
        assert_allclose(forecast.mean, expected[rows], rtol=1e-9, equal_nan=False, err_msg=form)
        written = forecast.to_frame("pandas")
        assert_array_equal(pd.to_datetime(written.iloc[:, -7]), np.tile(following, 3), form)

    if seed == 0:
        shuffled.drop(columns="unique_id").to_csv(tmp_path / "in.csv", index=False)
        flags = "--id-col", "store,item", "--order", "0,1,0", "--constant", "--partitions", 2
        boxjax("forecast", "in.csv", "--horizon", 2, *flags, "-o", "out.csv", cwd=tmp_path)
        written = pd.read_csv(tmp_path / "out.csv", index_col=["store", "item"], parse_dates=["ds"])
        for key, means in zip(KEYS, expected, strict=True):
            rows = written[written.index == key]
            assert_allclose(rows["mean"], means, rtol=1e-9)
            assert list(rows.ds) == list(following)


def test_an_index_of_years_is_the_time():
    series = pd.Series([9.0, 7, 4, 3, 1], index=range(2024, 2019, -1))
    forecast = bj.fit(series, DRIFT).forecast(1).to_frame()
    assert (forecast.ds[0], forecast["mean"][0]) == (2025, 11)


def test_composite_ids_stay_columns_in_every_result(tmp_path, client):
    table, _ = random_panel(np.random.default_rng(0), "MS")
    table = table.drop(columns="unique_id")
    past = table[table.ds < table.ds.max()]
    client.fit(past, DRIFT, id_col=["store", "item"]).save(tmp_path / "models.parquet")
    fit = bj.load(tmp_path / "models.parquet").update(table)
    assert list(fit) == KEYS
    assert fit["north", "jam"].status == "ok"
    backtest = bj.backtest(table, DRIFT, horizon=1, id_col=["store", "item"])
    acf = bj.identify.acf(table, id_col=["store", "item"])
    for result in (
        fit.to_frame(),
        fit.coefficients(),
        fit.forecast(1).to_frame(),
        backtest.by_series(),
        acf,
    ):
        assert list(dict.fromkeys(zip(result.store, result["item"], strict=True))) == KEYS


def test_a_column_that_tells_series_apart_is_named_and_the_advice_works():
    table, _ = random_panel(np.random.default_rng(0), "D")
    table = table.drop(columns="unique_id")
    assert "id_col=['store', 'item']" in bj.fit(table, DRIFT, id_col="store")["north"].reason
    table.loc[3, "item"] = None
    fit = bj.fit(table, DRIFT, id_col=["store", "item"])
    assert "'item' is null" in fit["north", None].reason


def test_a_series_that_could_not_be_read_gets_no_dates():
    dates = ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-01", "2024-01-01"]
    table = pd.DataFrame({"unique_id": list("aaabb"), "ds": dates, "y": [1.0, 2, 4, 1, 1]})
    assert list(bj.fit(table, DRIFT).forecast(1).to_frame().ds.isna()) == [False, True]


DAYS = pd.date_range("2023-01-02", periods=47)
PRICE = pd.Series(np.random.default_rng(0).uniform(5, 15, 47), DAYS, name="price")
SALES = 200 - 8 * PRICE + np.random.default_rng(1).normal(0, 0.01, 47)
NEWEST_FIRST = PRICE[::-1]
LABELLED = {
    "Series": NEWEST_FIRST,
    "DataFrame": NEWEST_FIRST.to_frame(),
    "dates as text": NEWEST_FIRST.set_axis(NEWEST_FIRST.index.astype(str)),
    "a column of dates": NEWEST_FIRST.rename_axis("day").reset_index(),
    "Polars": pl.from_pandas(NEWEST_FIRST.rename_axis("day").reset_index()),
    "by name": {"price": NEWEST_FIRST},
    "by id": {"a": NEWEST_FIRST.to_frame()},
    "by position": [NEWEST_FIRST.to_frame()],
    "MultiIndex": pd.concat({"b": PRICE + 1, "a": NEWEST_FIRST}),
}


@pytest.mark.parametrize("form", LABELLED)
def test_regressors_with_dates_are_matched_by_them_in_the_past_and_the_future(form):
    exog = LABELLED[form]
    fit = bj.fit({"a": SALES[:30].drop(DAYS[7])}, bj.ARIMA(), exog=exog)
    assert fit["a"].coef["price"] == pytest.approx(-8, abs=0.01)
    forecast = fit.update({"a": SALES[30:40]}, exog=exog).forecast(7, exog=exog)
    assert_allclose(forecast.mean[0], SALES[40:], atol=0.1)


def test_regressors_with_the_row_labels_of_the_data_go_with_their_rows():
    table = pd.DataFrame({"ds": DAYS, "y": SALES.to_numpy()})
    price = PRICE.reset_index(drop=True)
    shuffled = bj.fit(table.sample(frac=1, random_state=0), bj.ARIMA(), exog=price.to_frame())
    undated = bj.fit(table.y[:40], bj.ARIMA(), exog=price[::-1])
    assert [x[0].coef["price"] for x in (shuffled, undated)] == pytest.approx([-8, -8], abs=0.01)
    assert_allclose(undated.forecast(7, exog=price).mean[0], SALES[40:], atol=0.1)


@pytest.mark.parametrize("skipped", [42, 44])
def test_a_day_that_the_future_skips_costs_only_its_own_step(skipped):
    fit = bj.fit(SALES[:40], bj.ARIMA(), exog=PRICE)
    forecast = fit.forecast(5, exog=PRICE.drop(DAYS[skipped]))
    assert forecast.status[0] == "fallback"
    assert_allclose(forecast.mean[0], SALES[40:45].mask(DAYS[40:45] == DAYS[skipped]), atol=0.1)
    with pytest.raises(ValueError, match="lacks future values of 'price'"):
        fit.forecast(5, exog=PRICE[:44])


def test_future_regressors_may_have_only_some_of_the_keys():
    items = {"tea": 0, "jam": 1}
    prices = pd.concat({item: PRICE + extra for item, extra in items.items()}, names=["item", "ds"])
    rows = pd.concat(prices.reset_index().assign(store=store) for store in "AB")
    rows["y"] = 200 - 8 * rows.price + np.random.default_rng(0).normal(0, 0.01, len(rows))
    fit = bj.fit(rows[rows.ds < DAYS[40]], bj.ARIMA(), id_col=["store", "item"], exog="price")
    forecast = fit.forecast(7, exog=prices.reset_index())
    assert_allclose(forecast.mean.ravel(), rows.y[rows.ds >= DAYS[40]], atol=0.1)


@pytest.mark.parametrize("labels", [pd.Categorical([1, 2, 3]), ["none", "radio", "tv"]])
@pytest.mark.parametrize("beside", [False, True])
def test_categories_and_text_become_dummies_that_are_stored(labels, beside, tmp_path):
    rng = np.random.default_rng(0)
    kind = np.r_[rng.integers(0, 3, 40), 0, 1, 2]
    y = 50 + np.array([0, 30, 10])[kind] + rng.normal(0, 0.01, 43)
    table = pd.DataFrame({"ds": DAYS[:43], "y": y, "campaign": pd.Series(labels).take(kind).array})
    data, exog = (table[:40], ["campaign"])
    if beside:
        data, exog = table[["ds", "y"]][:40], {0: table[["ds", "campaign"]]}
    bj.fit(data, bj.ARIMA(), exog=exog).save(tmp_path / "models.parquet")

    fit = bj.load(tmp_path / "models.parquet")
    assert list(fit[0].coef) == ["mean", *(f"campaign={label}" for label in labels[1:])]
    assert_allclose(fit.forecast(3, exog=table).mean[0], [50, 80, 60], atol=0.1)
    assert_allclose(fit.update(table[:42]).forecast(1, exog=table[42:]).mean[0], [60], atol=0.1)
    unseen = table.astype({"campaign": str}).replace({"campaign": {str(labels[1]): "web"}})
    forecast = fit.forecast(3, exog=unseen)
    assert forecast.status[0] == "failed"
    assert (
        "'web' in column 'campaign' is a label that the models have not seen" in forecast.reason[0]
    )
