"""Turns regressions and orders into the engine's problems, and its solutions into estimates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boxjax._data.columnar import Array, Table, gather, groups, within
from boxjax._engine import classes
from boxjax._engine import run as engine
from boxjax._engine.classes import FitClass, Objective, Slots
from boxjax._engine.jobs import Problem, Solution, Stopping
from boxjax._estimation import coefficients, differencing, starts
from boxjax._estimation.regressions import Regressions

ROUGH = Stopping(tolerance=1e-4, evaluations=100, patience=8)
POLISHED = Stopping(tolerance=1e-7, evaluations=400, patience=8)
ONCE = Stopping(tolerance=0, evaluations=1, patience=1)
_CONVERGED = 1e-3
_INDICATOR_COLUMNS = np.array([4, 16, 64, 256, 1024, np.iinfo(np.int64).max])


@dataclass(frozen=True)
class Estimates(Table):
    """ARMA models of regressions."""

    rows: Array  # in the regressions
    orders: Array  # (jobs, 4): p q P Q
    params: Array  # (jobs, 4, m), squashed
    value: Array  # half the deviance per observation, of the standardised series
    gradient: Array  # like params
    gram: Array  # (jobs, k + 1, k + 1) of the whitened columns, if it was asked for

    @classmethod
    def starting(cls, rows: Array, orders: Array, params: Array) -> "Estimates":
        params = params * coefficients.used(orders, params.shape[2])
        return cls(
            rows, orders, params, np.zeros(len(rows)), params * 0, np.zeros((len(rows), 0, 0))
        )

    @property
    def converged(self) -> Array:
        return np.isfinite(self.value) & (np.abs(self.gradient).max(axis=(1, 2)) < _CONVERGED)


@dataclass(frozen=True)
class Fitter:
    """Fits ARMA errors to regressions. A search raises the floors, so as to share few programs."""

    regressions: Regressions
    method: str = "ml"
    optimiser: Any = None
    least_order: int = 1
    least_columns: int = 1
    squashed: bool = True  # or the parameters are the coefficients themselves

    def from_several_starts(self, rows: Array, orders: Array, width: int) -> Estimates:
        """Take every start to a loose tolerance, and keep the best for each of ``rows``."""
        owners, params = starts.several(orders, width)
        found = self.minimise(Estimates.starting(rows[owners], orders[owners], params), ROUGH)
        return found.take(best_of(owners, found.value))

    def polish(self, estimates: Estimates) -> Estimates:
        return self.minimise(estimates, POLISHED, gram=True)

    def loglik(self, estimates: Estimates) -> Array:
        n, scale = self.regressions.nobs[estimates.rows], self.regressions.scale[estimates.rows]
        return -n * (estimates.value + np.log(scale) + (1 + np.log(2 * np.pi / n)) / 2)

    def minimise(self, jobs: Estimates, stopping: Stopping, gram: bool = False) -> Estimates:
        """Improve every job from its present parameters."""
        if self.optimiser is not None and stopping.evaluations > 1:
            # A first-order method needs far more steps, and does not gain on each of them.
            stopping = Stopping(stopping.tolerance, 20 * stopping.evaluations, 200)
        pieces = []
        for shape, members in self._classes(jobs):
            members = members[np.argsort(-self.regressions.size[jobs.rows[members]], kind="stable")]
            size = engine.queue_size(shape)
            for at in range(0, len(members), size):
                part = jobs.take(members[at : at + size])
                problems = self._problems(part, shape)
                solution = engine.minimise(problems, shape, stopping, self.optimiser)
                part = self._solved(part, solution, shape, gram)
                pieces.append((members[at : at + size], part))
        return gather(pieces) if pieces else jobs

    def _classes(self, jobs: Estimates) -> list[tuple[FitClass, Array]]:
        data, rows = self.regressions, jobs.rows
        order = classes.order_slots(np.maximum(jobs.orders[:, :2].max(axis=1), self.least_order))
        seasonal = jobs.orders[:, 2:].max(axis=1)
        period = np.where(seasonal > 0, data.period[rows], 1)
        lost = 3 + (data.seasonal_d * data.period)[rows]
        count, gaps = data.term_count[rows] + 1, data.gaps.sum(axis=1)[rows]
        columns = classes.column_slots(np.maximum(count, self.least_columns))

        # An indicator costs about as much as a row of the Kalman filter's covariance.
        wide = _INDICATOR_COLUMNS[np.searchsorted(_INDICATOR_COLUMNS, count + gaps)]
        few = wide <= np.maximum(1.3 * (order + seasonal * period + lost), 2 * columns)
        complete = Objective.CSS if self.method == "css" else Objective.EXACT
        kind = np.select([gaps == 0, few], [complete, Objective.INDICATORS], Objective.KALMAN)
        columns = np.where(kind == Objective.INDICATORS, wide, columns)
        lost = np.where(kind == Objective.KALMAN, lost, 0)
        capacity = data.columns.shape[2]
        return [
            (FitClass(Objective(key[0]), Slots(*key[1:4]), capacity, *key[4:]), members)
            for key, members in groups(kind, order, seasonal, period, columns, lost)
        ]

    def _problems(self, jobs: Estimates, shape: FitClass) -> Problem[Array]:
        distinct, which = np.unique(jobs.rows, return_inverse=True)
        data = self.regressions.take(distinct)
        columns, weights = _columns(data, shape)
        length, lost, weights = data.size[which], np.zeros(len(jobs), np.int64), weights[which]
        delta = np.ones((len(jobs), 1))
        if shape.objective == Objective.KALMAN:
            lost, length = data.lost[which], length + data.lost[which]
            delta = differencing.polynomials(data.d, data.seasonal_d, data.period, shape.lost + 1)[
                which
            ]
        elif shape.objective == Objective.CSS:
            lost = jobs.orders[:, 0] + jobs.orders[:, 2] * data.period[which]
            weights[:, -1] -= lost
        return Problem(
            columns=columns[which],
            length=length.astype(np.int32),
            weights=weights,
            determinant_weight=np.ones(len(jobs)),
            lost=lost.astype(np.int32),
            differencing=delta,
            start=_packed(jobs.params, shape.slots),
            free=shape.slots.used(jobs.orders),
            squashed=np.full((len(jobs), 4), self.squashed),
        )

    def _solved(
        self, jobs: Estimates, solution: Solution[Array], shape: FitClass, gram: bool
    ) -> Estimates:
        width = jobs.params.shape[2]
        return replace(
            jobs,
            params=_unpacked(solution.params, shape.slots, width),
            value=solution.value,
            gradient=_unpacked(solution.gradient, shape.slots, width),
            gram=self._gram(jobs.rows, solution.gram, shape) if gram else jobs.gram[:, :0, :0],
        )

    def _gram(self, rows: Array, gram: Array, shape: FitClass) -> Array:
        """The engine's Gram matrix with the gaps swept out, in the regressions' own layout."""
        data = self.regressions
        gaps = data.gaps.sum(axis=1)[rows] * (shape.objective == Objective.INDICATORS)
        for j in range(gaps.max()):
            factor = np.where((j < gaps)[:, None], gram[:, j] / gram[:, j, j, None], 0)
            gram = gram - factor[:, :, None] * gram[:, None, j]
        c = data.columns.shape[1]
        present = within(data.term_count[rows], c)
        source = np.where(present, gaps[:, None] + np.arange(c), shape.columns - 1)
        present[:, -1] = True
        gram = gram[np.arange(len(rows))[:, None, None], source[:, :, None], source[:, None]]
        return np.where(present[:, :, None] & present[:, None], gram, np.eye(c))


def best_of(owners: Array, scores: Array) -> Array:
    """For each owner in increasing order, the index of its lowest score; the first, in a tie."""
    order = np.lexsort((scores, owners))
    return order[np.flatnonzero(np.diff(owners[order], prepend=-1))]


def _columns(data: Regressions, shape: FitClass) -> tuple[Array, Array]:
    """Each regression as gap indicators, regressors, padding and the series; and their weights."""
    columns = np.zeros((len(data), shape.columns, shape.capacity))
    weights = np.zeros((len(data), shape.columns))
    columns[:, -1], weights[:, -1] = data.columns[:, -1], data.nobs
    gaps = data.gaps.sum(axis=1) * (shape.objective == Objective.INDICATORS)
    rows, places = np.nonzero(data.terms >= 0)
    columns[rows, gaps[rows] + places] = data.columns[rows, places]
    if shape.objective in (Objective.INDICATORS, Objective.KALMAN):
        for key, rows in groups(data.d, data.seasonal_d, data.period):
            if shape.objective == Objective.KALMAN:
                levels = differencing.undifference(columns[rows], *key)
                columns[rows] = np.where(data.gaps[rows, None], np.nan, levels)
                continue
            row, time = np.nonzero(data.gaps[rows])
            place = np.nonzero(within(gaps[rows], shape.columns))[1]
            indicators = np.zeros((len(row), shape.capacity))
            indicators[np.arange(len(row)), time] = 1
            indicators = differencing.difference(indicators, *key)
            columns[rows[row], place, : indicators.shape[1]] = indicators
            weights[rows[row], place] = 1
    return columns.transpose(0, 2, 1), weights


def _packed(params: Array, slots: Slots) -> Array:
    packed = np.zeros((len(params), slots.width))
    for i, (part, size) in enumerate(zip(slots.parts, slots.sizes, strict=True)):
        packed[:, part][:, : params.shape[2]] = params[:, i, :size]
    return packed


def _unpacked(packed: Array, slots: Slots, width: int) -> Array:
    params = np.zeros((len(packed), 4, width))
    for i, (part, size) in enumerate(zip(slots.parts, slots.sizes, strict=True)):
        params[:, i, :size] = packed[:, part][:, :width]
    return params
