"""The result of a forecast."""

from typing import Any

import numpy as np

from boxjax._base.columnar import Array, Floats, Texts
from boxjax._data.continuation import SeriesEnds
from boxjax._data.result_tables import result_table, text_column, time_column, where_known
from boxjax._model.results import ForecastArrays
from boxjax._model.status import status_names, tally


class Forecast:
    """Forecasts of many series. Made by `Fit.forecast` and `Client.forecast`.

    Attributes:
        ids, status, reason: One entry per series.
        mean, se: Arrays (series, horizon); NaN for a failed series.
        lower, upper: Such arrays by level, as in ``lower[95]``.
    """

    def __init__(self, arrays: ForecastArrays, levels: tuple[float, ...], ends: SeriesEnds) -> None:
        self._status = arrays.status
        self._ends = ends
        self.ids: Array = ends.ids
        self.status: Texts = status_names(arrays.status)
        self.reason: Texts = arrays.reason
        self.mean: Floats = arrays.mean
        self.se: Floats = arrays.se
        self.lower: dict[float, Floats] = dict(
            zip(levels, arrays.lower.swapaxes(0, 1), strict=True)
        )
        self.upper: dict[float, Floats] = dict(
            zip(levels, arrays.upper.swapaxes(0, 1), strict=True)
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        horizon = self.mean.shape[1]
        return f"<Forecast of {len(self):,} series, horizon {horizon}: {tally(self._status)}>"

    def to_frame(self, library: str | None = None) -> Any:
        """A long table: id, timestamp, ``mean``, ``lo-80``, ``hi-80``, ..., ``status``.

        Args:
            library: ``"pandas"``, ``"polars"`` or ``"pyarrow"``. By default it is the one that the
                data came in, and pandas for arrays.
        """
        series, steps = np.indices(self.mean.shape).reshape(2, -1)
        columns: dict[str, Any] = {"mean": self.mean.ravel()}
        for level in self.lower:
            columns[f"lo-{level}"] = self.lower[level].ravel()
            columns[f"hi-{level}"] = self.upper[level].ravel()
        columns["status"] = text_column(self.status, series)
        style = self._ends.style
        times = time_column(self._ends.calendar, series, steps, style)
        times = where_known(times, self._ends.has_begun[series])
        return result_table(style, self.ids, series, columns, times=times, library=library)


def ends_of(forecast: Forecast) -> SeriesEnds:
    """Where the series ended, which gives the timestamps of their forecasts."""
    return forecast._ends  # noqa: SLF001 (private to users, not to this module)
