"""Series under a model of which nothing is estimated."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, Nested, Ragged, gather, groups
from boxjax._data.panel import Panel
from boxjax._estimation import coefficients, differencing, filtering, finishing
from boxjax._estimation.block import new_log, screen
from boxjax._estimation.filtering import Filtering
from boxjax._model.fitted import Components, Fitted, Models, Status
from boxjax._model.requests import periods_of
from boxjax._model.specs import ARIMA
from boxjax._pipeline.chunks import chunks, map_chunks
from boxjax._pipeline.fitting import with_history


def apply(panel: Panel, model: ARIMA, components: Components) -> Fitted:
    """Filter each series of the panel with its own row of ``components``."""

    def chunk(capacity: int, rows: Array) -> Fitted:
        part, everything = panel.take(rows), np.arange(len(rows))
        log, parts = new_log(part), components.take(rows)
        block, _ = screen(part, model, periods_of(model, part.calendar), capacity, log)
        d, seasonal_d = parts.orders[:, 1], parts.orders[:, 4]
        nobs = block.count - d - seasonal_d * block.period
        enough = (nobs > 0) & differencing.identifiable(block.observed, d, seasonal_d, block.period)
        log.fail(
            ~enough & (log.status != Status.FAILED), "too few observations for the differencing"
        )

        causal = (np.abs(coefficients.step_down(filtering.arma_slots(parts)[:, ::2])) < 1).all(
            axis=(1, 2)
        )
        log.fail(
            ~causal & (log.status != Status.FAILED),
            "the AR coefficients are not those of a causal process",
        )

        models, blank = Models.failed(part, model, log.reason), np.full(block.values.shape, np.nan)
        result = Filtering(models.components.items, blank, blank)
        if len(usable := np.flatnonzero(log.status != Status.FAILED)):
            found = filtering.run_filter(
                replace(parts, nobs=nobs).take(usable), block.take(usable), fresh=True
            )
            squares, log_determinant = finishing.likelihood_sums(block.take(usable), found)
            sigma2 = parts.sigma2[usable]
            loglik = (
                -(nobs[usable] * np.log(2 * np.pi * sigma2) + squares / sigma2 + log_determinant)
                / 2
            )
            found = replace(found, components=replace(found.components, loglik=loglik))
            result = gather([(everything, result), (usable, found)])
        models = replace(
            models, fit_status=log.status, components=Nested(everything * 0 + 1, result.components)
        )
        sizes = result.components.held.lengths**2
        fitted = Fitted(models, covariance=Ragged.of(np.zeros(sizes.sum()), sizes))
        return with_history(fitted, block, result.predictions, result.variances, block.first)

    return map_chunks(chunk, chunks(panel.values.lengths, 2, 2048), None)


def components(
    model: ARIMA, arma: Array, terms: Array, beta: Array, sigma2: Array, held: bool
) -> Components:
    """Components with a row of ``arma`` and of ``beta`` each, and no state yet."""
    count = len(sigma2)

    def rows(values: Array) -> Ragged:
        return Ragged.of(values.ravel(), np.full(count, values.shape[1]))

    return replace(
        Components.blank(count),
        orders=np.tile(model.order + model.seasonal_order, (count, 1)),
        period=np.full(count, model.period),
        arma=rows(arma),
        terms=rows(np.tile(terms, (count, 1))),
        beta=rows(beta),
        beta_root=rows(np.zeros((count, len(terms) ** 2))),
        held=rows(np.full((count, arma.shape[1] + len(terms)), held)),
        sigma2=sigma2,
        converged=np.ones(count, bool),
    )


def equal_lengths(values: Ragged) -> Iterator[tuple[Array, Array]]:
    """The rows of each length above zero, and their matrix; NaN throughout a row with a gap."""
    for (length,), rows in groups(values.lengths):
        if length:
            matrix = values.take(rows).dense()
            yield rows, np.where(np.isfinite(matrix).all(axis=1, keepdims=True), matrix, np.nan)
