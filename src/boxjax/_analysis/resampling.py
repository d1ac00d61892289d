"""The residual bootstrap of the coefficients. Replicates are only more series to fit."""

from dataclasses import replace

import numpy as np

from boxjax._analysis.batches import over_models
from boxjax._base.columnar import Array, Ragged
from boxjax._data.panel import Panel
from boxjax._engine import statistics
from boxjax._estimation import filtering, fixed
from boxjax._estimation.block import Block, blank_log
from boxjax._estimation.optimise import Settings
from boxjax._model.fitted import Components, Fitted
from boxjax._pipeline.intervals import draws, standard_residuals

_BURN_IN = 352
_VALUES_AT_ONCE = 2**21


def coefficient_spread(
    panel: Panel, fitted: Fitted, replicates: int, tail: float, seed: int
) -> Ragged:
    """For each coefficient of each series: the standard deviation and the two quantiles."""
    pool, spec = standard_residuals(fitted), fitted.models.spec
    settings, held = Settings.of(spec), fixed.held_arma(spec)

    def spread(block: Block, best: Components, rows: Array) -> Ragged:
        size, width = block.values.shape[1] + _BURN_IN, int(best.held.lengths.max())
        innovations = draws(panel.ids[rows], seed, (replicates, size), pool.take(rows))
        innovations = (innovations * np.sqrt(best.sigma2)[:, None, None]).reshape(-1, size)
        owners, estimates = np.repeat(np.arange(len(block)), replicates), []
        for part in np.array_split(np.arange(len(owners)), 1 + innovations.size // _VALUES_AT_ONCE):
            source, parts = block.take(owners[part]), best.take(owners[part])
            replicate = _simulated(source, parts, np.nan_to_num(innovations[part]))
            new = fixed.fit_plan(
                replicate, fixed.plan_of(parts), settings, blank_log(len(part)), parts, held
            )
            estimates.append(_coefficients(new.components, parts, width))
        values = np.concatenate(estimates).reshape(len(block), replicates, width)
        found = np.full((len(block), width, 3), np.nan)
        valid = ((~np.isnan(values)).sum(axis=1) > 1) & (best.sigma2 >= 0)[:, None]
        values = values.transpose(0, 2, 1)[valid]
        if len(values):
            limits = np.nanquantile(values, [tail, 1 - tail], axis=1)
            found[valid] = np.column_stack([np.nanstd(values, axis=1, ddof=1), *limits])
        present = np.arange(width) < best.held.lengths[:, None]
        return Ragged.masked(found, np.repeat(present[:, :, None], 3, axis=2))

    return over_models(panel, fitted.models, spread, replicates)


def _simulated(block: Block, parts: Components, innovations: Array) -> Block:
    """New errors on the same regression, with the same gaps."""
    ar, ma = filtering.polynomials(parts, integrated=True)
    errors = statistics.linear_filter(ma, ar, innovations, np.zeros(len(parts)))[:, _BURN_IN:]
    values = errors + filtering.regression_columns(parts, block, parts.terms.lengths.max())[0]
    return replace(block, values=np.where(block.observed, values, np.nan))


def _coefficients(new: Components, old: Components, width: int) -> Array:
    """Each refit's coefficients; NaN if it had to fall back to another model."""
    same = (new.orders == old.orders).all(axis=1) & (new.terms.lengths == old.terms.lengths)
    found = np.full((len(new), width), np.nan)
    for values, offset in (new.arma, 0 * same), (new.beta, new.arma.lengths):
        kept = same[values.owners]
        found[values.owners[kept], (values.places + offset[values.owners])[kept]] = values.values[
            kept
        ]
    return found
