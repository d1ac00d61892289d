"""The commands that read files. Each writes its result and returns the statuses of its series."""

import contextlib
import posixpath
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

import boxjax
from boxjax._api.fit import Fit
from boxjax._base import paths as files
from boxjax._base.errors import RunError, UsageError
from boxjax._bulk.task import Task, panel_of, statuses_of
from boxjax._cli import jobs
from boxjax._cli.context import MODEL_FLAGS, Context, flag
from boxjax._data.panel import Panel
from boxjax._files import writing
from boxjax._files.reading import ID, TIME, VALUE
from boxjax._model.requests import Outlook, Rolling, backtest_outlook

_OUTLOOK = "horizon", "levels", "intervals", "bias_adjust", "floor", "ceiling"


def run(arguments: Namespace) -> int:
    began = time.monotonic()
    arguments.output = None if arguments.output == "-" else arguments.output
    if arguments.command in ("forecast", "backtest"):
        writing.check_name(arguments.output)
    elif arguments.output is None:
        raise UsageError("-o must name a file.")
    writing.check_name(arguments.status)
    for path in filter(None, (arguments.output, arguments.status)):
        files.check_writable(path)
    with contextlib.ExitStack() as stack:
        context = Context(arguments, stack)
        tally = _Tally()
        statuses = map(tally.count, _COMMANDS[arguments.command](context))
        if arguments.status:
            writing.write(statuses, arguments.status)
        list(map(len, statuses))
        context.tell(tally.summary(time.monotonic() - began))
    if arguments.strict and tally.statuses["failed"]:
        raise RunError(
            f"{tally.statuses['failed']:,} series failed, and --strict is set. "
            "The result was still written."
        )
    return 0


class _Tally:
    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self._reasons: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], Any] = {}

    def count(self, table: pa.Table) -> pa.Table:
        self.statuses.update(
            {x["values"]: x["counts"] for x in pc.value_counts(table["status"]).to_pylist()}
        )
        troubled = table.filter(pc.not_equal(table["status"], "ok"))
        grouped = troubled.group_by(["status", "reason"], use_threads=False).aggregate(
            [(ID, "first"), ([], "count_all")]
        )
        for row in grouped.to_pylist():
            key = row["status"], row["reason"]
            self._reasons[key] += row["count_all"]
            self._examples.setdefault(key, row[f"{ID}_first"])
        return table

    def summary(self, seconds: float) -> str:
        counts = ", ".join(
            f"{self.statuses[name]:,} {name}" for name in ("ok", "fallback", "failed")
        )
        lines = [f"{self.statuses.total():,} series in {seconds:.1f} s: {counts}."]
        for status in "failed", "fallback":
            for key, count in [x for x in self._reasons.most_common() if x[0][0] == status][:3]:
                reason = key[1] if key[1].isprintable() else repr(key[1])
                lines.append(f"  {count:,} {status}, such as {self._examples[key]!r}: {reason}")
        return "\n".join(lines)


def _forecast(context: Context) -> Iterable[pa.Table]:
    arguments, outlook = context.arguments, context.given(_OUTLOOK)
    if bool(arguments.inputs) == bool(arguments.models):
        raise UsageError("Give either INPUT or --models.")
    if arguments.inputs:
        task = Task("forecast", context.model(), arguments.exog, context.gridding, outlook)
        Outlook.checked(task.model, **outlook)
        return jobs.run(context, task)
    if wrong := context.given((*MODEL_FLAGS, "job", "partitions", "ray_address")):
        raise UsageError(f"{flag(next(iter(wrong)))} cannot go with --models.")
    if arguments.output and files.absolute(arguments.output) == files.absolute(arguments.models):
        raise UsageError(f"{arguments.output!r} holds the models. Write to another file.")
    fit = boxjax.load(arguments.models)
    names = fit._models.regressor_names
    if (future := context.future(names)) is None and names:
        raise UsageError(
            f"The models need the future values of {', '.join(names)}. Give them with --future."
        )
    exog = future and _in_style(future.read(), fit)
    if context.client:
        found = context.client.forecast(fit, exog=exog, progress=context.progress, **outlook)
    else:
        found = fit.forecast(exog=exog, **outlook)
    table = found.to_frame("pyarrow")
    writing.write([table.rename_columns([ID, TIME, *table.column_names[2:]])], arguments.output)
    return [statuses_of(found)]


def _in_style(table: pa.Table, fit: Fit) -> pa.Table:
    """With the column names and the time zone that the models were fitted with."""
    style = fit._models.style
    if style.zone and TIME in table.column_names and not pa.types.is_integer(table[TIME].type):
        times = table[TIME]
        if not getattr(times.type, "tz", None):
            times = pc.assume_timezone(
                times.cast(pa.timestamp("us")),
                style.zone,
                ambiguous="earliest",
                nonexistent="latest",
            )
        table = table.set_column(
            table.column_names.index(TIME), TIME, times.cast(pa.timestamp("us", style.zone))
        )
    names = {ID: style.id_col, TIME: style.time_col, VALUE: style.value_col}
    return table.rename_columns([names.get(name, name) for name in table.column_names])


def _fit(context: Context) -> Iterable[pa.Table]:
    arguments = context.arguments
    start = boxjax.load(arguments.start) if arguments.start else None
    model = start.model if start is not None and not context.given(MODEL_FLAGS) else context.model()
    exog = arguments.exog or (start._models.regressor_names if start is not None else ())
    return jobs.run(context, Task("fit", model, exog, context.gridding, {}), start)


def _update(context: Context) -> Iterable[pa.Table]:
    fit, grid = boxjax.load(context.arguments.models), context.gridding
    names = fit._models.regressor_names
    table = context.source(names).read()
    if names:  # rows with regressors and no value are the future, not gaps
        table = table.filter(pc.is_valid(table[VALUE])) if TIME in table.column_names else table
    table, options = _in_style(table, fit), {"absent": grid.absent, "duplicates": grid.duplicates}
    newer = (
        context.client.update(fit, table, **options)
        if context.client
        else fit.update(table, **options)
    )
    newer.save(context.arguments.output)
    return [statuses_of(newer)]


def _panel(context: Context) -> Panel:
    exog = context.arguments.exog
    return panel_of(context.source().read(), exog, context.gridding, trim=bool(exog))


def _backtest(context: Context) -> Iterable[pa.Table]:
    arguments, model = context.arguments, context.model()
    backtest_outlook(model, arguments.horizon, arguments.level, "adjusted")
    Rolling(arguments.origins, arguments.step, arguments.strategy)
    options = context.given(("horizon", "origins", "step", "strategy", "level"))
    found = (context.client or boxjax).backtest(
        _panel(context), model, progress=context.progress, **options
    )
    method = {"all": "summary", "forecast": "to_frame"}.get(arguments.by, f"by_{arguments.by}")
    writing.write([getattr(found, method)("pyarrow")], arguments.output)
    for row in found.summary("pyarrow").to_pylist():
        context.tell(
            "{forecaster}: MASE {mase:.3f}, sMAPE {smape:.2f}, coverage {coverage:.3f}".format(
                **row
            )
        )
    return [statuses_of(found)]


def _report(context: Context) -> Iterable[pa.Table]:
    from boxjax._report import page as report

    arguments, model = context.arguments, context.model()
    if arguments.horizon is not None:
        Outlook.checked(model, arguments.horizon)
    fit = (context.client or boxjax).fit(_panel(context), model, progress=context.progress)
    horizon = arguments.horizon or max(int(fit.period.max()), 8)
    forecast = (
        None
        if arguments.exog
        else context.client.forecast(fit, horizon)
        if context.client
        else fit.forecast(horizon)
    )
    page = report.render(fit, forecast, posixpath.basename(arguments.inputs[0].rstrip("/")))
    with files.replacing(arguments.output) as sink:
        sink.write(page.encode(errors="replace"))
    return [statuses_of(fit)]


_COMMANDS = {
    "forecast": _forecast,
    "fit": _fit,
    "update": _update,
    "backtest": _backtest,
    "report": _report,
}
