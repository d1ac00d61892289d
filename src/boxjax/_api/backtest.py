"""The result of a backtest."""

from typing import Any, NamedTuple

import numpy as np

from boxjax._api.forecast import tally
from boxjax._base.columnar import Array, groups
from boxjax._data import tables
from boxjax._data.panel import Panel
from boxjax._model.fitted import status_names
from boxjax._model.requests import Forecasts, Outlook, Rolling, periods_of
from boxjax._model.specs import Model

_FORECASTERS = np.array(["model", "seasonal_naive"], object)


class _Guess(NamedTuple):
    """Arrays (series, origin, step)."""

    mean: Array
    lower: Array
    upper: Array


class Backtest:
    """Forecasts from past origins, beside what happened. Made by `backtest`.

    The tables of measures have a row for the ``model`` and one for the ``seasonal_naive``
    baseline, over the same points: RMSE, MAE, MASE, sMAPE (0 to 200), coverage (0 to 1) and MSIS.
    MASE and MSIS are scaled by the mean absolute seasonal difference up to each origin.

    Attributes:
        ids, status, reason: For each series; the status is the worst of its origins.
        actual, mean, lower, upper: Arrays (series, origin, step).
    """

    def __init__(
        self, panel: Panel, model: Model, found: Forecasts, rolling: Rolling, outlook: Outlook
    ) -> None:
        shape = len(panel), rolling.origins, outlook.horizon
        self._panel, self._level = panel, outlook.levels[0]
        self._cutoffs = rolling.cutoffs(panel.values.lengths, outlook.horizon)
        worst = found.status.reshape(shape[:2]).argmax(axis=1) + np.arange(shape[0]) * shape[1]
        self._status = found.status[worst]
        self.ids: Array = panel.ids
        self.status: Array = status_names(self._status)
        self.reason: Array = found.reason[worst]
        self.mean: Array = found.mean.reshape(shape)
        self.lower: Array = found.lower.reshape(shape)
        self.upper: Array = found.upper.reshape(shape)
        self._times = self._cutoffs[:, :, None] + np.arange(outlook.horizon)
        self.actual: Array = self._values(self._times)
        with np.errstate(all="ignore"):
            self._scale, self._naive = self._baseline(periods_of(model, panel.calendar))

    def __repr__(self) -> str:
        series, origins, _ = self.mean.shape
        return f"<Backtest of {series:,} series from {origins} origins: {tally(self._status)}>"

    def _values(self, times: Array) -> Array:
        values = self._panel.values
        inside = (times >= 0) & (times < values.lengths[:, None, None])
        found = np.full(times.shape, np.nan)
        found[inside] = values.values[(values.offsets[:-1, None, None] + times)[inside]]
        return np.where(np.isfinite(found), found, np.nan)

    def _baseline(self, period: Array) -> tuple[Array, _Guess]:
        from scipy.special import ndtri

        scale, sigma = np.full((2, *self._cutoffs.shape, 1), np.nan)
        lengths = self._panel.values.lengths
        for (lag, _), rows in groups(period, np.log2(lengths + 1)):
            values = self._panel.values.take(rows).dense(max(lengths[rows].max(), lag), np.nan)
            changes = np.abs(values[:, lag:] - values[:, :-lag])
            changes = np.pad(changes, [(0, 0), (lag + 1, 0)], constant_values=np.nan)
            known = np.isfinite(changes)
            count, first, second = (
                np.take_along_axis(
                    np.where(known, changes**power, 0).cumsum(axis=1), self._cutoffs[rows], 1
                )
                for power in range(3)
            )
            scale[rows, :, 0], sigma[rows, :, 0] = first / count, np.sqrt(second / count)
        cycle = period[:, None, None]
        seasons = np.broadcast_to(
            np.arange(self.mean.shape[2]) // cycle + 1, self.mean.shape
        ).copy()
        mean = self._values(self._times - seasons * cycle)
        # After a gap, the same season of an earlier cycle.
        while (gaps := np.isnan(mean) & (self._times >= (seasons + 1) * cycle)).any():
            seasons += gaps
            mean = self._values(self._times - seasons * cycle)
        margin = ndtri(0.5 + self._level / 200) * sigma * np.sqrt(seasons)
        return np.where(scale > 0, scale, np.nan), _Guess(mean, mean - margin, mean + margin)

    def _measures(self, guess: _Guess, axes: tuple[int, ...]) -> dict[str, Array]:
        actual = np.where(np.isnan(self.mean), np.nan, self.actual)
        error, size = np.abs(actual - guess.mean), np.abs(actual) + np.abs(guess.mean)
        miss = np.maximum(guess.lower - actual, 0) + np.maximum(actual - guess.upper, 0)
        score = guess.upper - guess.lower + miss * 200 / (100 - self._level)

        def average(x: Array) -> Array:
            return np.nansum(x, axis=axes) / (~np.isnan(x)).sum(axis=axes)

        with np.errstate(all="ignore"):
            return {
                "points": (~np.isnan(error)).sum(axis=axes),
                "rmse": np.sqrt(average(error**2)),
                "mae": average(error),
                "mase": average(error / self._scale),
                "smape": average(np.where(error == 0, 0, 200 * error / size)),
                "coverage": average(np.where(np.isnan(miss), np.nan, miss == 0)),
                "msis": average(score / self._scale),
            }

    def _table(self, axes: tuple[int, ...], library: str | None) -> Any:
        own = _Guess(self.mean, self.lower, self.upper)
        both = [self._measures(guess, axes) for guess in (own, self._naive)]
        kept = [axis for axis in range(3) if axis not in axes]
        *index, forecaster = (x.ravel() for x in np.indices([*np.shape(both[0]["mae"]), 2]))
        place, keys, style = dict(zip(kept, index, strict=True)), {}, self._panel.style
        columns: dict[str, Any] = {}
        if 0 in place:
            keys[style.id_col] = tables.id_column(self.ids, place[0])
        if 1 in place:
            columns["cutoff"] = self._stamps(place[0], self._cutoffs[place[0], place[1]] - 1)
        if 2 in place:
            columns["step"] = place[2] + 1
        columns["forecaster"] = tables.text_column(_FORECASTERS, forecaster)
        columns |= {name: np.stack([x[name] for x in both], axis=-1).ravel() for name in both[0]}
        if kept == [0]:
            columns |= {
                n: tables.text_column(getattr(self, n), place[0]) for n in ("status", "reason")
            }
        return tables.make_table(tables.keyed(keys, columns), style, library)

    def _stamps(self, series: Array, times: Array) -> Any:
        return tables.time_column(self._panel.calendar, series, times, self._panel.style)

    def summary(self, library: str | None = None) -> Any:
        """The measures over everything. ``library`` is as in `Forecast.to_frame`."""
        return self._table((0, 1, 2), library)

    def by_series(self, library: str | None = None) -> Any:
        """The measures for each series, with its status and reason."""
        return self._table((1, 2), library)

    def by_horizon(self, library: str | None = None) -> Any:
        """The measures for each step ahead."""
        return self._table((0, 1), library)

    def by_origin(self, library: str | None = None) -> Any:
        """The measures for each origin of each series; ``cutoff`` is the last time seen."""
        return self._table((2,), library)

    def to_frame(self, library: str | None = None) -> Any:
        """Every forecast, with the actual value and the baseline."""
        series, origin, step = (x.ravel() for x in np.indices(self.mean.shape))
        style = self._panel.style
        keys = {
            style.id_col: tables.id_column(self.ids, series),
            style.time_col: self._stamps(series, self._times.ravel()),
        }
        columns = {
            "cutoff": self._stamps(series, self._cutoffs[series, origin] - 1),
            "step": step + 1,
            "actual": self.actual.ravel(),
            "mean": self.mean.ravel(),
            f"lo-{self._level}": self.lower.ravel(),
            f"hi-{self._level}": self.upper.ravel(),
            "seasonal_naive": self._naive.mean.ravel(),
        }
        return tables.make_table(tables.keyed(keys, columns), style, library)
