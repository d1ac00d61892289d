"""The result of a forecast."""

from typing import Any

import numpy as np

from boxjax._base.columnar import Array
from boxjax._data import tables
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Style
from boxjax._model.fitted import Status, status_names
from boxjax._model.requests import Forecasts


class Forecast:
    """Forecasts of many series. Made by `Fit.forecast` and `Client.forecast`.

    Attributes:
        ids, status, reason: One entry per series.
        mean, se: Arrays (series, horizon); NaN for a failed series.
        lower, upper: Such arrays by level, as in ``lower[95]``.
    """

    def __init__(
        self,
        found: Forecasts,
        levels: tuple[float, ...],
        ids: Array,
        calendar: Calendar,
        style: Style,
    ) -> None:
        self._status, self._calendar, self._style = found.status, calendar, style
        self.ids: Array = ids
        self.status: Array = status_names(found.status)
        self.reason: Array = found.reason
        self.mean: Array = found.mean
        self.se: Array = found.se
        self.lower: dict[float, Array] = {x: found.lower[:, i] for i, x in enumerate(levels)}
        self.upper: dict[float, Array] = {x: found.upper[:, i] for i, x in enumerate(levels)}

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        horizon = self.mean.shape[1]
        return f"<Forecast of {len(self):,} series, horizon {horizon}: {tally(self._status)}>"

    def to_frame(self, library: str | None = None) -> Any:
        """A long table: id, timestamp, ``mean``, ``lo-80``, ``hi-80``, ..., ``status``.

        It comes in the library that the data came in (pandas for arrays), unless ``library`` is
        ``"pandas"``, ``"polars"`` or ``"pyarrow"``.
        """
        series, steps = (index.ravel() for index in np.indices(self.mean.shape))
        style = self._style
        columns: dict[str, Any] = {"mean": self.mean.ravel()}
        for level in self.lower:
            columns[f"lo-{level}"] = self.lower[level].ravel()
            columns[f"hi-{level}"] = self.upper[level].ravel()
        columns["status"] = tables.text_column(self.status, series)
        keys = {
            style.id_col: tables.id_column(self.ids, series),
            style.time_col: tables.time_column(self._calendar, series, steps, style),
        }
        return tables.make_table(tables.keyed(keys, columns), style, library)


def tally(status: Array) -> str:
    """As in "97 ok, 2 fallback, 1 failed"."""
    counts = np.bincount(status, minlength=len(Status) + 1)
    return ", ".join(f"{counts[kind]:,} {kind.name.lower()}" for kind in Status)
