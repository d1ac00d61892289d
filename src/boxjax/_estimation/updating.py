"""Takes new observations into fitted models, at a cost that does not grow with their history."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, gather
from boxjax._data.panel import Panel
from boxjax._estimation import filtering, transforms
from boxjax._estimation.block import Block, dense_values, mask_unknown_regressors, new_log
from boxjax._estimation.filtering import Filtering
from boxjax._model.fitted import Models, Status


def continuation(models: Models, panel: Panel, capacity: int) -> tuple[Block, Array]:
    """The new rows as a block that follows on from the models, and what was wrong with them."""
    log = new_log(panel)
    values, regressors = dense_values(panel, capacity, log)
    regressors = np.where(models.used_regressors()[:, None], regressors, 0)
    mask_unknown_regressors(values, regressors, log)
    transformed = transforms.forward(values, models.box_cox)
    outside = (np.isnan(transformed) & ~np.isnan(values)).any(axis=1)
    log.note(outside, "values outside the range of the Box-Cox transform were treated as missing")
    problems = np.where(log.status == Status.FAILED, "not updated: " + log.reason, log.reason)
    period = models.best().period
    return Block(
        transformed, regressors, models.length, panel.values.lengths, period, models.terms
    ), problems


def update(models: Models, block: Block) -> tuple[Models, Array, Array]:
    """The models after the block, with the best components' predictions and their variances."""
    nested, parts = models.components, models.components.items
    blank = np.full((len(parts), block.values.shape[1]), np.nan)
    result = Filtering(parts, blank, blank)
    moving = (block.length > 0) & (models.fit_status != Status.FAILED)
    if len(rows := np.flatnonzero(moving[nested.owners])):
        found = filtering.run_filter(parts.take(rows), block.take(nested.owners[rows]), fresh=False)
        result = gather([(np.arange(len(parts)), result), (rows, found)])
    models = replace(
        models,
        length=models.length + block.length,
        components=replace(nested, items=result.components),
    )
    return models, result.predictions[nested.firsts], result.variances[nested.firsts]
