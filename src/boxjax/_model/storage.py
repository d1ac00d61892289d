"""Model files: Parquet with a row for each component. docs/formats.md describes every column."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from boxjax._base import paths as files
from boxjax._base.columnar import Array, Nested, Ragged
from boxjax._base.errors import UsageError
from boxjax._data import tables
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Style
from boxjax._data.regressors import checked_names
from boxjax._model import validation
from boxjax._model.fitted import Components, Fitted, Models, Status, status_names
from boxjax._model.specs import spec_from_dict, spec_to_dict

_KEY = b"boxjax"
_ORDERS = "p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q"
_CALENDAR = [field.name for field in fields(Calendar)]


def to_arrow(models: Models, covariance: Ragged) -> pa.Table:
    """The models as they are stored."""
    nested, owners = models.components, models.components.owners
    rank = Ragged.of(owners, nested.counts).places
    columns = {
        "id": tables.id_column(models.ids, owners),
        "rank": rank,
        "status": tables.text_column(status_names(models.fit_status), owners),
        "reason": tables.text_column(models.fit_reason, owners),
        "update_problem": tables.text_column(models.update_problem, owners),
        "length": models.length[owners],
        "box_cox": models.box_cox[owners],
        **{f"calendar_{name}": getattr(models.calendar, name)[owners] for name in _CALENDAR},
        **dict(zip(_ORDERS, nested.items.orders.T, strict=True)),
    }
    own = {name: x for name, x in nested.items.arrays().items() if name != "orders"}
    own["estimate_covariance"] = Ragged.of(
        covariance.values, covariance.lengths[owners] * (rank == 0)
    )
    for name, x in own.items():
        columns[name] = (
            pa.LargeListArray.from_arrays(x.offsets, x.values) if isinstance(x, Ragged) else x
        )
    header = {
        "format": validation.FORMAT_VERSION,
        "model": spec_to_dict(models.spec),
        "regressors": models.regressor_names,
        "table": asdict(models.style),
    }
    return pa.table(columns, metadata={_KEY: json.dumps(header)})


def save(models: Models, covariance: Ragged, path: files.Location) -> None:
    table = to_arrow(models, covariance)
    with files.replacing(path) as sink:
        pq.write_table(table, sink, **files.parquet_options(table))


def load(path: files.Location) -> Fitted:
    """Read a model file, or a folder of them, and check everything in it."""
    try:
        parts = [files.read_parquet(name) for name in files.expand(path, (".parquet",))]
        if len({(part.schema.metadata or {}).get(_KEY) for part in parts}) > 1:
            raise UsageError("its files hold different kinds of model")
        return from_arrow(pa.concat_tables(parts))
    except (FileNotFoundError, PermissionError):
        raise
    except (ValueError, TypeError, KeyError, IndexError, OSError, pa.ArrowException) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        remedy = "" if "upgrade" in cause else " Restore it from a copy, or fit the models again."
        raise UsageError(f"Cannot load models from {str(path)!r}: {cause}.{remedy}") from None


def from_arrow(table: pa.Table) -> Fitted:
    validation.require(_KEY in (table.schema.metadata or {}), "it is not a boxjax model file")
    header = json.loads(table.schema.metadata[_KEY])
    validation.check_version(header["format"])
    validation.require(len(table) > 0, "it holds no models")
    blank = Components.blank(0).arrays()
    own = {name: _column(table, name, like) for name, like in blank.items() if name != "orders"}
    whole, real, text = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, object)
    orders = np.column_stack([_column(table, name, whole) for name in _ORDERS])
    firsts = np.flatnonzero(_column(table, "rank", whole) == 0)
    series = table.take(firsts) if len(firsts) < len(table) else table
    names = _column(series, "status", text)
    ids = series["id"].to_numpy()
    models = Models(
        ids=ids if ids.dtype.kind in "iuO" else ids.astype(object),
        fit_status=np.select([names == kind.name.lower() for kind in Status], list(Status)),
        fit_reason=_column(series, "reason", text),
        update_problem=_column(series, "update_problem", text),
        calendar=Calendar(*(_column(series, f"calendar_{name}", whole) for name in _CALENDAR)),
        length=_column(series, "length", whole),
        box_cox=_column(series, "box_cox", real),
        components=Nested(np.diff(firsts, append=len(table)), Components(orders=orders, **own)),
        spec=spec_from_dict(header["model"]),
        regressor_names=checked_names(tuple(header["regressors"])),
        style=Style(**header["table"]),
    )
    validation.check_models(models)
    covariance = _column(series, "estimate_covariance", Ragged.empty(0))
    sizes = models.components.items.held.lengths[firsts] ** 2
    validation.require(covariance.lengths == sizes, "estimate_covariance does not match the orders")
    return Fitted(models, covariance=covariance)


def _column(table: pa.Table, name: str, like: Array | Ragged) -> Any:
    if name not in table.column_names:
        raise KeyError(name)
    column = table[name].combine_chunks()
    validation.require(column.null_count == 0, f"{name} has empty cells")
    if isinstance(like, Ragged):
        column = column.cast(pa.large_list(pa.from_numpy_dtype(like.values.dtype)))
        values = (
            column.flatten().to_numpy(zero_copy_only=False).astype(like.values.dtype, copy=False)
        )
        return Ragged.of(values, column.value_lengths().to_numpy())
    kind = pa.large_string() if like.dtype == object else pa.from_numpy_dtype(like.dtype)
    return column.cast(kind).to_numpy(zero_copy_only=False)
