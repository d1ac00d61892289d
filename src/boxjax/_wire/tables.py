"""Series, models and results to and from messages. Decoding checks everything."""

from dataclasses import replace

import numpy as np

from boxjax._base import limits
from boxjax._base.columnar import Array, Nested, Ragged, texts
from boxjax._base.errors import UsageError
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Panel, Style
from boxjax._data.regressors import checked_names
from boxjax._model import validation
from boxjax._model.fitted import Components, Fitted, Models, Tried
from boxjax._model.requests import Forecasts
from boxjax._model.validation import require
from boxjax._wire.arrays import filled, read, read_ragged, spelled
from boxjax._wire.specs import decode_spec, encode_spec
from boxjax.v1 import forecast_pb2 as pb


def encode_calendar(calendar: Calendar) -> pb.Calendar:
    return filled(
        pb.Calendar(),
        units=calendar.unit,
        starts=calendar.start,
        steps=calendar.step,
        days=calendar.day,
        times_of_day=calendar.time_of_day,
    )


def decode_calendar(message: pb.Calendar, count: int) -> Calendar:
    if not message.ByteSize():
        return Calendar.undated(count)
    required = [read(message, name, np.int64, count) for name in ("units", "starts", "steps")]
    optional = [
        read(message, name, np.int64, count)
        if getattr(message, name)
        else np.zeros(count, np.int64)
        for name in ("days", "times_of_day")
    ]
    calendar = Calendar(*required, *optional)
    validation.check_calendar(calendar)
    return calendar


def encode_panel(panel: Panel) -> pb.SeriesBatch:
    return filled(
        pb.SeriesBatch(
            regressor_names=panel.regressor_names, calendar=encode_calendar(panel.calendar)
        ),
        ids=spelled(panel.ids),
        lengths=panel.values.lengths,
        values=panel.values.values,
        regressors=panel.regressors.values,
    )


def decode_panel(message: pb.SeriesBatch) -> Panel:
    lengths, names = (
        read(message, "lengths", np.int64),
        checked_names(tuple(message.regressor_names)),
    )
    require(len(lengths) > 0, "SeriesBatch.lengths is empty; send at least one series")
    validation.between(lengths, 0, limits.LENGTH, "a series' length")
    count, values = len(lengths), read_ragged(message, "values", np.float64, lengths)
    return Panel(
        read(message, "ids", object, count) if message.ids else spelled(np.arange(count)),
        values,
        values.like(read(message, "regressors", np.float64, len(values.values), len(names))),
        decode_calendar(message.calendar, count),
        texts(count),
        names,
    )


def encode_models(models: Models) -> pb.FittedModels:
    parts: Components = models.components.items
    flat = {name: x.values if isinstance(x, Ragged) else x for name, x in parts.arrays().items()}
    message = pb.FittedModels(
        format_version=validation.FORMAT_VERSION,
        spec=encode_spec(models.spec),
        regressor_names=models.regressor_names,
        calendar=encode_calendar(models.calendar),
        components=filled(pb.Components(), term_counts=parts.terms.lengths, **flat),
    )
    return filled(
        message,
        ids=spelled(models.ids),
        statuses=models.fit_status,
        reasons=models.fit_reason,
        update_problems=models.update_problem,
        lengths=models.length,
        box_cox=models.box_cox,
        component_counts=models.components.counts,
    )


def decode_models(message: pb.FittedModels) -> Models:
    try:
        validation.check_version(message.format_version)
        count = len(message.statuses)
        require(count > 0, "it holds no models")
        counts = read(message, "component_counts", np.int64, count)
        models = Models(
            ids=read(message, "ids", object, count),
            fit_status=read(message, "statuses", np.int64, count),
            fit_reason=read(message, "reasons", object, count),
            update_problem=read(message, "update_problems", object, count),
            calendar=decode_calendar(message.calendar, count),
            length=read(message, "lengths", np.int64, count),
            box_cox=read(message, "box_cox", np.float64, count),
            components=Nested(counts, _decode_components(message.components, int(counts.sum()))),
            spec=decode_spec(message.spec),
            regressor_names=checked_names(tuple(message.regressor_names)),
            style=Style(),
        )
        validation.check_models(models)
    except ValueError as error:
        cause = str(error).rstrip(".")
        raise UsageError(
            f"FittedModels is not valid: {cause}. Send it as it was received."
        ) from None
    return models


def _decode_components(message: pb.Components, count: int) -> Components:
    blank = Components.blank(0).arrays()
    fields: dict = {"orders": read(message, "orders", np.int64, count, 6)}
    for name, like in blank.items():
        if not isinstance(like, Ragged) and name != "orders":
            fields[name] = read(message, name, like.dtype.type, count)
    k = read(message, "term_counts", np.int64, count)
    validation.check_orders(fields["orders"], fields["period"], k)
    sizes = validation.expected_lengths(
        fields["orders"], fields["period"], k, fields["nobs"], fields["dense"]
    )
    for name, lengths in sizes.items():
        fields[name] = read_ragged(message, name, blank[name].values.dtype.type, lengths)
    return Components(**fields)


def encode_history(fitted: Fitted) -> pb.History:
    parts = {name: getattr(fitted, name).values for name in ("fitted", "residuals", "variances")}
    return filled(pb.History(), **parts)


def with_history(fitted: Fitted, message: pb.History, lengths: Array) -> Fitted:
    names = "fitted", "residuals", "variances"
    values, residuals, variances = (read_ragged(message, n, np.float64, lengths) for n in names)
    return replace(fitted, fitted=values, residuals=residuals, variances=variances)


def encode_candidates(tried: Nested) -> pb.Candidates:
    items: Tried = tried.items
    return filled(
        pb.Candidates(),
        counts=tried.counts,
        orders=items.orders,
        constant=items.constant,
        criterion=items.score,
        rejected=items.rejected,
    )


def decode_candidates(message: pb.Candidates) -> Nested:
    items = Tried(
        read(message, "orders", np.int64).reshape(-1, 6),
        read(message, "constant", np.bool_),
        read(message, "criterion", np.float64),
        read(message, "rejected", np.bool_),
    )
    return Nested(read(message, "counts", np.int64), items)


def encode_forecasts(found: Forecasts, ids: Array, levels: tuple[float, ...]) -> pb.Forecasts:
    message = filled(
        pb.Forecasts(),
        ids=ids,
        statuses=found.status,
        reasons=found.reason,
        mean=found.mean,
        se=found.se,
    )
    for i, level in enumerate(levels):
        filled(message.intervals.add(level=level), lower=found.lower[:, i], upper=found.upper[:, i])
    return message


def decode_forecasts(message: pb.Forecasts, horizon: int) -> Forecasts:
    shape = len(message.statuses), horizon
    lower, upper = np.empty((2, shape[0], len(message.intervals), horizon))
    for i, interval in enumerate(message.intervals):
        lower[:, i], upper[:, i] = (
            read(interval, n, np.float64, *shape) for n in ("lower", "upper")
        )
    mean, se = (read(message, name, np.float64, *shape) for name in ("mean", "se"))
    return Forecasts(
        read(message, "statuses", np.int64),
        read(message, "reasons", object),
        mean,
        se,
        lower,
        upper,
    )
