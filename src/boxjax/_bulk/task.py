"""What a job does to clean rows, be they the whole input or one partition."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from boxjax._api import prepare, verbs
from boxjax._api.state import FitState
from boxjax._base.columnar import Array, Texts
from boxjax._base.errors import Objections
from boxjax._bulk.rows import future_rows, panel_of
from boxjax._data.result_tables import id_column, text_column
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


def statuses_of(result: HasStatuses) -> pa.Table:
    return _status_table(result.ids, result.status, result.reason)


def _status_table(ids: Array, status: Texts, reason: Texts) -> pa.Table:
    id_cells = id_column(ids, np.arange(len(ids)))
    return pa.table({ID: id_cells, "status": text_column(status), "reason": text_column(reason)})


@dataclass(frozen=True)
class Task:
    """Everything that decides a job's result, beside its input and the models it starts from."""

    model: Model
    exog: tuple[str, ...]
    style: TableStyle
    forecast: ForecastOptions | None  # None stores the models

    @property
    def stores_models(self) -> bool:
        return self.forecast is None

    def request(
        self, given: Input, objections: Objections, start: FitState | None = None
    ) -> FitRequest | FitAndForecastRequest:
        has_future_rows = bool(self.exog) and given.future is None
        panel = panel_of(given.rows, self.exog, self.style, has_future_rows, objections)
        if self.forecast is None:
            details = FitDetails(covariance=True)
            return prepare.fit_request(
                panel, self.model, None, {}, details, start=start, objections=objections
            )
        future = future_rows(given.rows) if has_future_rows else given.future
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
            statuses = _status_table(models.ids, status_names(models.status), models.reason)
        else:
            forecast = verbs.fit_and_forecast(backend, request, progress)
            table = forecast.to_frame("pyarrow")
            statuses = statuses_of(forecast)
        id_type = given.rows[ID].type
        return Output(_with_id_type(table, id_type), _with_id_type(statuses, id_type))

    def in_present_format(self, part: pa.Table) -> pa.Table:
        """A partition's result, which an earlier release may have written."""
        if not self.stores_models or storage.format_of(part) == validation.FORMAT_VERSION:
            return part
        stored = storage.from_arrow(part)
        assert stored.covariance is not None
        style = replace(
            stored.models.style, options=self.style.options, file_columns=self.style.file_columns
        )
        return storage.to_arrow(replace(stored.models, style=style), stored.covariance)


def _with_id_type(table: pa.Table, id_type: pa.DataType) -> pa.Table:
    """All partitions must agree on it, though one may hold no id but null. Ids come first."""
    return table.set_column(0, table.column_names[0], table.column(0).cast(id_type))
