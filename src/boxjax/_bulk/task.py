"""What a job does to clean rows, be they the whole input or one partition."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from boxjax._api import prepare, verbs
from boxjax._api.state import FitState
from boxjax._base.columnar import Array, Texts
from boxjax._base.errors import Objections
from boxjax._bulk.rows import (
    WholeInput,
    future_rows,
    in_style,
    key_names,
    panel_of,
    with_key_columns,
)
from boxjax._data.result_tables import result_table, text_column
from boxjax._data.table_options import TableStyle
from boxjax._files.reading import ID
from boxjax._model import storage, validation
from boxjax._model.forecast_options import ForecastOptions
from boxjax._model.requests import Backend, FitAndForecastRequest, FitDetails, FitRequest
from boxjax._model.specs import Model
from boxjax._model.status import status_names


class Input(NamedTuple):
    rows: pa.Table
    future: pa.Table | None  # regressors, if they came in a file of their own


class Output(NamedTuple):
    table: pa.Table  # forecasts, or stored models
    statuses: pa.Table  # a row for each series


class HasStatuses(Protocol):
    """A fit, a forecast or a backtest."""

    @property
    def ids(self) -> Array: ...
    @property
    def status(self) -> Texts: ...
    @property
    def reason(self) -> Texts: ...


def statuses_of(result: HasStatuses, style: TableStyle) -> pa.Table:
    """The key columns, the status and the reason."""
    return _status_table(result.ids, result.status, result.reason, style)


def _status_table(ids: Array, status: Texts, reason: Texts, style: TableStyle) -> pa.Table:
    columns = {"status": text_column(status), "reason": text_column(reason)}
    table = result_table(style, ids, np.arange(len(ids)), columns, library="pyarrow")
    return with_usual_id_name(table, style)


def with_usual_id_name(table: pa.Table, style: TableStyle) -> pa.Table:
    """Models from the library have its name for a single id column."""
    return table if len(style.id_cols) > 1 else table.rename_columns([ID, *table.column_names[1:]])


@dataclass(frozen=True)
class Task:
    """Everything that decides a job's result, beside its input and the models it starts from."""

    model: Model
    exog: tuple[str, ...]
    style: TableStyle
    forecast: ForecastOptions | None  # None stores the models
    whole: WholeInput | None = None  # for a partition, where it matters

    @property
    def stores_models(self) -> bool:
        return self.forecast is None

    def request(
        self, given: Input, objections: Objections, start: FitState | None = None
    ) -> FitRequest | FitAndForecastRequest:
        has_future_rows = bool(self.exog) and given.future is None
        panel = panel_of(given.rows, self.exog, self.style, has_future_rows, objections, self.whole)
        if self.forecast is None:
            details = FitDetails(covariance=True)
            return prepare.fit_request(
                panel, self.model, None, {}, details, start=start, objections=objections
            )
        future = future_rows(given.rows) if has_future_rows else given.future
        future = None if future is None else in_style(future, panel.style)
        return prepare.fit_and_forecast_request(
            panel, self.model, None, future, {}, self.forecast, objections
        )

    def run(
        self,
        backend: Backend,
        given: Input,
        objections: Objections,
        start: FitState | None = None,
        progress: bool | None = False,
    ) -> Output:
        request = self.request(given, objections, start)
        if isinstance(request, FitRequest):
            state = verbs.fit(backend, request, progress)
            models = state.models
            table = storage.to_arrow(models, state.covariances())
            statuses = _status_table(
                models.ids, status_names(models.status), models.reason, models.style
            )
        else:
            forecast = verbs.fit_and_forecast(backend, request, progress)
            table = forecast.to_frame("pyarrow")
            statuses = statuses_of(forecast, request.panel.style)
        keys = with_key_columns(given.rows[:0]).select(key_names(given.rows)).schema
        return Output(_with_key_types(table, keys), _with_key_types(statuses, keys))

    def in_present_format(self, part: pa.Table) -> pa.Table:
        """A partition's result, which an earlier release may have written."""
        if not self.stores_models or storage.format_of(part) == validation.FORMAT_VERSION:
            return part
        stored = storage.from_arrow(part)
        assert stored.covariance is not None
        style = replace(
            stored.models.style,
            options=replace(self.style.options, end=None),
            file_columns=self.style.file_columns,
        )
        return storage.to_arrow(replace(stored.models, style=style), stored.covariance)


def _with_key_types(table: pa.Table, keys: pa.Schema) -> pa.Table:
    """All partitions must agree on them, though one may hold no id but null. Keys come first."""
    for place, key in enumerate(keys):
        table = table.set_column(
            place, table.column_names[place], table.column(place).cast(key.type)
        )
    return table
