"""Series under a model of which nothing is estimated."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from boxjax._chunk import with_history
from boxjax._data.columnar import Array, Nested, Ragged, gather, groups
from boxjax._data.panel import Panel
from boxjax._estimation import differencing, filtering, finishing, fixed
from boxjax._estimation.block import new_log, screen
from boxjax._estimation.filtering import Filtering
from boxjax._models import MEAN, Components, Fitted, Models, Status
from boxjax._pipeline import chunks, map_chunks
from boxjax._requests import periods_of
from boxjax._specs import ARIMA


def apply(panel: Panel, model: ARIMA, sigma2: float) -> Fitted:
    """Filter the panel with a model that holds every coefficient."""
    one = _component(model, sigma2)

    def chunk(capacity: int, rows: Array) -> Fitted:
        part, everything = panel.take(rows), np.arange(len(rows))
        log, parts = new_log(part), one.take(0 * rows)
        block, _ = screen(part, model, periods_of(model, part.calendar), capacity, log)
        d, seasonal_d = parts.orders[:, 1], parts.orders[:, 4]
        nobs = block.observed.sum(axis=1) - d - seasonal_d * block.period
        enough = (nobs > 0) & differencing.identifiable(block.observed, d, seasonal_d, block.period)
        log.fail(
            ~enough & (log.status != Status.FAILED), "too few observations for the differencing"
        )

        models, blank = Models.failed(part, model, log.reason), np.full(block.values.shape, np.nan)
        result = Filtering(models.components.items, blank, blank)
        if len(usable := np.flatnonzero(log.status != Status.FAILED)):
            found = filtering.run_filter(
                replace(parts, nobs=nobs).take(usable), block.take(usable), fresh=True
            )
            squares, log_determinant = finishing.likelihood_sums(block.take(usable), found)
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


def _component(model: ARIMA, sigma2: float) -> Components:
    def row(values: list, dtype: type = np.float64) -> Ragged:
        return Ragged.of(np.array(values, dtype), [len(values)])

    arma = [x for _, x in sorted(fixed.held_arma(model).items())]
    mean = [x for name, x in dict(model.fixed).items() if name == "mean"]
    return replace(
        Components.blank(1),
        orders=np.array([model.order + model.seasonal_order]),
        period=np.array([model.period]),
        arma=row(arma),
        terms=row([MEAN] * len(mean), np.int64),
        beta=row(mean),
        beta_root=row([0] * len(mean)),
        held=row([True] * (len(arma) + len(mean)), np.bool_),
        sigma2=np.array([sigma2]),
        converged=np.array([True]),
    )


def equal_lengths(values: Ragged) -> Iterator[tuple[Array, Array]]:
    """The rows of each length above zero, and their matrix; NaN throughout a row with a gap."""
    for (length,), rows in groups(values.lengths):
        if length:
            matrix = values.take(rows).dense()
            yield rows, np.where(np.isfinite(matrix).all(axis=1, keepdims=True), matrix, np.nan)
