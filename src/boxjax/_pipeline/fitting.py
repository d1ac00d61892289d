"""Fits one chunk of a panel, on the calling thread."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, Nested, Ragged, gather, within
from boxjax._data.panel import Panel
from boxjax._estimation import fixed, standard_errors, transforms
from boxjax._estimation.block import Block, Log, new_log, screen
from boxjax._estimation.finishing import Outcome
from boxjax._estimation.optimise import Settings
from boxjax._model.fitted import Fitted, Models, Status
from boxjax._model.requests import Details, periods_of
from boxjax._model.specs import ARIMA, Model
from boxjax._selection import automatic


def fit_chunk(
    panel: Panel,
    model: Model,
    period: Array,
    capacity: int,
    details: Details,
    settings: Settings,
    earlier: Models | None,
) -> Fitted:
    log, everything = new_log(panel), np.arange(len(panel))
    block, power = screen(panel, model, period, capacity, log)
    models = Models.failed(panel, model, log.reason)
    blank = np.broadcast_to(np.nan, (len(panel), capacity))
    outcomes = [(everything, Outcome(models.components, blank, blank))]
    tried = [(everything, automatic.nothing_tried(len(panel)))]

    usable = log.status != Status.FAILED
    # A search that had to fall back is run again: the new data may allow more.
    kept = (
        usable
        & (not isinstance(model, ARIMA))
        & (earlier is not None and earlier.fit_status == Status.OK)
    )
    for rows, refitting in (np.flatnonzero(kept), True), (np.flatnonzero(usable & ~kept), False):
        if len(rows):
            start = earlier.take(rows) if earlier is not None else None
            found = _fit(block.view(rows), model, settings, log.part(rows), start, refitting)
            outcomes.append((rows, found[0]))
            tried.append((rows, found[1]))
    outcome = gather(outcomes)

    models = replace(models, fit_status=log.status, box_cox=power, components=outcome.components)
    result = Fitted(models, tried=gather(tried) if details.candidates else None)
    if details.fitted:
        result = with_history(result, block, outcome.predictions, outcome.variances, block.first)
    return (
        replace(result, covariance=covariances_of(block, models)) if details.covariance else result
    )


def _fit(
    block: Block,
    model: Model,
    settings: Settings,
    log: Log,
    earlier: Models | None,
    refitting: bool,
) -> tuple[Outcome, Nested]:
    none = automatic.nothing_tried(len(block))
    if isinstance(model, ARIMA):
        return fixed.fit_fixed(
            block, model, settings, log, None if earlier is None else earlier.best()
        ), none
    if refitting and earlier is not None:
        return fixed.refit(block, earlier.components, settings, model.criterion, log), none
    return automatic.fit_automatic(block, model, settings, log)


def with_history(
    result: Fitted, block: Block, predictions: Array, variances: Array, skipped: Array
) -> Fitted:
    """Add the fitted values and residuals, after ``skipped`` leading gaps."""
    inside, lengths = within(block.length, block.values.shape[1]), block.length + skipped

    def flat(matrix: Array) -> Ragged:
        if not skipped.any():
            return Ragged.of(matrix[inside], lengths)
        rows = Ragged.of(np.full(lengths.sum(), np.nan), lengths)
        rows.values[rows.places >= skipped[rows.owners]] = matrix[inside]
        return rows

    return replace(
        result,
        fitted=flat(transforms.inverse(predictions, result.models.box_cox)),
        residuals=flat(block.values - predictions),
        variances=flat(variances),
    )


def block_of(panel: Panel, models: Models, capacity: int) -> Block:
    """The block that the models were fitted to."""
    block = screen(
        panel, models.spec, periods_of(models.spec, panel.calendar), capacity, new_log(panel)
    )[0]
    return replace(block, period=models.best().period)


def covariances_of(block: Block, models: Models) -> Ragged:
    pieces = [(np.arange(len(models)), Ragged.empty(len(models)))]
    if len(rows := np.flatnonzero(models.fit_status != Status.FAILED)):
        best, settings = models.best().take(rows), Settings.of(models.spec)
        block = replace(block.take(rows), period=best.period)
        pieces.append((rows, standard_errors.covariances(block, best, settings)))
    return gather(pieces)
