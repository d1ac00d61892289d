"""What a job does to a clean table of rows, be that the whole input or one partition."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from boxjax._api.fit import Fit
from boxjax._base.columnar import Array
from boxjax._data import tables
from boxjax._data.gridding import Gridding
from boxjax._data.inputs import Reading, to_panel
from boxjax._data.panel import Panel
from boxjax._files.reading import ID, NO_ID, TIME
from boxjax._model import storage as _storage
from boxjax._model.requests import check_suits
from boxjax._model.specs import Model


@dataclass(frozen=True)
class Result:
    table: pa.Table
    statuses: pa.Table  # a row for each series


def statuses_of(result: Any) -> pa.Table:
    """The ids, status and reason of a fit, a forecast or a backtest."""
    ids = tables.id_column(result.ids, np.arange(len(result.ids)))
    return pa.table(
        {ID: ids} | {n: tables.text_column(getattr(result, n)) for n in ("status", "reason")}
    )


def panel_of(table: pa.Table, exog: tuple[str, ...], gridding: Gridding, trim: bool) -> Panel:
    """With ``trim``, the rows after a series' last value are its future, and no part of it."""
    panel = to_panel(
        table, list(exog), Reading(ID, TIME if TIME in table.column_names else None, "y", gridding)
    )
    panel, values = replace(panel, style=replace(panel.style, library="pandas")), panel.values
    unnamed = panel.ids == NO_ID if panel.ids.dtype == object else np.zeros(len(panel), bool)
    if not (trim or unnamed.any()):
        return panel
    lengths: Array = values.lengths
    if trim:
        lengths = values.like(np.where(np.isnan(values.values), 0, values.places + 1)).reduce(
            np.maximum, 0
        )
    starts, lengths = values.offsets[:-1], lengths * ~unnamed
    return replace(
        panel,
        values=values.slices(starts, lengths),
        regressors=panel.regressors.slices(starts, lengths),
        problems=np.where(
            unnamed, "these rows have no id; fill it in or remove them", panel.problems
        ),
    )


@dataclass(frozen=True)
class Task:
    """Everything that decides a job's result, beside its input."""

    verb: str  # "forecast" or "fit"
    model: Model
    exog: tuple[str, ...]
    gridding: Gridding
    outlook: dict[str, Any]  # the arguments of `Fit.forecast`

    def run(
        self,
        table: pa.Table,
        future: pa.Table | None = None,
        *,
        whole: bool = True,
        progress: bool | None = False,
        client: Any = None,
        start: Fit | None = None,
    ) -> Result:
        """Only the ``whole`` input can show that the model suits no series at all."""
        panel = panel_of(table, self.exog, self.gridding, trim=bool(self.exog) and future is None)
        if whole:
            check_suits(self.model, panel)
        if self.verb == "fit":
            fit = self._fit(panel, progress, client, start)
            return Result(_storage.to_arrow(fit._models, fit._covariances()), statuses_of(fit))
        if self.exog and future is None:
            future = table if TIME in table.column_names else _rows_without_values(table)
        if client is not None:
            found = client.forecast(
                panel, model=self.model, future_exog=future, progress=progress, **self.outlook
            )
        else:
            found = self._fit(panel, progress, None, start).forecast(exog=future, **self.outlook)
        return Result(found.to_frame("pyarrow"), statuses_of(found))

    def _fit(self, panel: Panel, progress: bool | None, client: Any, start: Fit | None) -> Fit:
        if client is not None:
            return client.fit(panel, self.model, start=start, progress=progress)
        from boxjax._api.library import fit_read_panel
        from boxjax._model.requests import INTERVALS, Details

        history = self.outlook.get("intervals") in INTERVALS[2:]
        return fit_read_panel(
            panel, self.model, Details(history, False, self.verb == "fit"), progress, start
        )


def _rows_without_values(table: pa.Table) -> pa.Table:
    """Without timestamps, the future is each series' rows after its last value."""
    read = tables.read_table(tables.as_frame(table), ID, None, ["y"]).rows  # type: ignore[arg-type]
    last, order = np.full(read.series.max() + 1, -1), np.arange(len(table))
    np.maximum.at(last, read.series, np.where(np.isnan(read.numbers[:, 0]), -1, order))
    return table.filter(order > last[read.series])
