"""Turns regressions and orders into the engine's problems, and its solutions into estimates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boxjax._base.columnar import Array, Table, gather, groups, within
from boxjax._engine import classes
from boxjax._engine import run as engine
from boxjax._engine.classes import FitClass, Objective, Slots
from boxjax._engine.jobs import CONVERGED, Problem, Solution, Stopping
from boxjax._engine.workers import side_by_side
from boxjax._estimation import coefficients, differencing
from boxjax._estimation.regressions import Regressions
from boxjax._model.specs import ARIMA, Model

ROUGH = Stopping(tolerance=1e-4, evaluations=80, patience=6, gain=1e-7)
POLISHED = Stopping(tolerance=1e-6, evaluations=150, patience=6, gain=1e-10, crawl=2e-4)
ONCE = Stopping(tolerance=0, evaluations=1, patience=1, gain=0)
_INDICATOR_COLUMNS = np.array([4, 16, 64, 256, 1024, np.iinfo(np.int64).max])


@dataclass(frozen=True)
class Estimates(Table):
    """ARMA models of regressions."""

    rows: Array  # in the regressions
    orders: Array  # (jobs, 4): p q P Q
    params: Array  # (jobs, 4, m)
    squashed: Array  # (jobs, 4); otherwise a polynomial's parameters are its coefficients
    free: Array  # like params
    value: Array  # half the deviance per observation, of the standardised series
    gradient: Array  # like params
    inverse_hessian: Array  # (jobs, w, w) in the engine's own order; w is 0 unless it is wanted
    gram: Array  # (jobs, k + 1, k + 1) of the whitened columns, if it was asked for

    @classmethod
    def starting(
        cls, rows: Array, orders: Array, params: Array, squashed: bool = True
    ) -> "Estimates":
        count, free = len(rows), coefficients.used(orders, params.shape[2])
        params, flags = np.where(free, params, 0), np.full((count, 4), squashed)
        gradient, none = np.zeros_like(params), np.zeros((count, 0, 0))
        return cls(rows, orders, params, flags, free, np.zeros(count), gradient, none, none)

    @property
    def coefficients(self) -> Array:
        return np.where(
            self.squashed[:, :, None], coefficients.from_params(self.params), self.params
        )

    @property
    def converged(self) -> Array:
        return np.isfinite(self.value) & (np.abs(self.gradient).max(axis=(1, 2)) < CONVERGED)

    def holding(self, values: Array) -> "Estimates":
        """With the coefficients held where ``values`` (4, m) is not NaN."""
        held = self.free & ~np.isnan(values)
        plain = held.sum(axis=2) > 0
        params = np.where(held, values, np.where(plain[:, :, None], self.coefficients, self.params))
        return replace(self, params=params, squashed=self.squashed & ~plain, free=self.free & ~held)


@dataclass(frozen=True)
class Settings:
    """How to estimate. A search raises the floors, so that its candidates share few programs."""

    method: str = "ml"
    optimiser: Any = None
    least_order: int = 1
    least_columns: int = 1

    @classmethod
    def of(cls, model: Model, optimiser: Any = None) -> "Settings":
        if isinstance(model, ARIMA):
            # For a pure AR, conditional and ordinary least squares are the same thing.
            return cls("css" if model.method == "ols" else model.method, optimiser)
        return cls("ml", optimiser, min(max(model.max_p, model.max_q, 1), 5), 2)


@dataclass(frozen=True)
class Fitter:
    """Fits ARMA errors to regressions."""

    regressions: Regressions
    settings: Settings

    def best_of(self, starts: Estimates, owners: Array) -> Estimates:
        """Take every start to a loose tolerance, and keep each owner's best."""
        if np.array_equal(owners, np.arange(len(owners))):
            return starts
        size = min(starts.params[0].size, classes.WIDEST_RESUMED)
        unit = np.broadcast_to(np.eye(size), (len(starts), size, size))
        found = self.minimise(replace(starts, inverse_hessian=unit), ROUGH)
        best = found.take(best_of(owners, found.value))
        # The polish carries on from a run that went well, and restarts any other.
        best.inverse_hessian[~(np.abs(best.gradient).max(axis=(1, 2)) <= ROUGH.tolerance)] = unit[0]
        return best

    def polish(self, estimates: Estimates) -> Estimates:
        found = self.minimise(estimates, POLISHED, gram=True)
        return replace(found, inverse_hessian=found.inverse_hessian[:, :0, :0])

    def loglik(self, estimates: Estimates) -> Array:
        n, scale = self.regressions.nobs[estimates.rows], self.regressions.scale[estimates.rows]
        return -n * (estimates.value + np.log(scale) + (1 + np.log(2 * np.pi / n)) / 2)

    def minimise(self, jobs: Estimates, stopping: Stopping, gram: bool = False) -> Estimates:
        """Improve every job from its present parameters."""
        if self.settings.optimiser is not None and stopping.evaluations > 1:
            # A first-order method needs far more steps, and does not gain on each of them.
            stopping = Stopping(stopping.tolerance, 30 * stopping.evaluations, 200, stopping.gain)
        tasks = []
        # Jobs near a unit root take the most steps, so they go first; then all by length.
        urgency = self.regressions.size[jobs.rows] + 10**7 * (
            np.abs(jobs.params).max(axis=(1, 2)) > 3
        )
        for shape, members in self._classes(jobs):
            members = members[np.argsort(-urgency[members], kind="stable")]
            size = engine.queue_size(shape)
            tasks += [(shape, members[at : at + size]) for at in range(0, len(members), size)]

        def solve(task: tuple[FitClass, Array]) -> tuple[Array, Estimates]:
            shape, part = task[0], jobs.take(task[1])
            solution = engine.minimise(
                self._problems(part, shape), shape, stopping, self.settings.optimiser
            )
            return task[1], self._solved(part, solution, shape, gram)

        return gather(side_by_side(solve, tasks)) if tasks else jobs

    def _classes(self, jobs: Estimates) -> list[tuple[FitClass, Array]]:
        data, rows = self.regressions, jobs.rows
        order = classes.order_slots(
            np.maximum(jobs.orders[:, :2].max(axis=1), self.settings.least_order)
        )
        seasonal = jobs.orders[:, 2:].max(axis=1)
        period = np.where(seasonal > 0, data.period[rows], 1)
        lost = 3 + (data.seasonal_d * data.period)[rows]
        count, gaps = data.term_count[rows] + 1, data.gap_count[rows]
        columns = classes.column_slots(np.maximum(count, self.settings.least_columns))

        # An indicator costs about as much as a row of the Kalman filter's covariance.
        wide = _INDICATOR_COLUMNS[np.searchsorted(_INDICATOR_COLUMNS, count + gaps)]
        few = wide <= np.maximum(1.3 * (order + seasonal * period + lost), 2 * columns)
        complete = Objective.CSS if self.settings.method == "css" else Objective.EXACT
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
        data = self.regressions.view(distinct)
        columns, weights = _columns(data, shape)
        length, lost, weights = data.size[which], np.zeros(len(jobs), np.int64), weights[which]
        delta, determinant = np.ones((len(jobs), 1)), float(self.settings.method != "uls")
        weights[:, :-1] *= determinant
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
            determinant_weight=np.full(len(jobs), determinant),
            lost=lost.astype(np.int32),
            differencing=delta,
            start=_packed(jobs.params, shape.slots),
            inverse_hessian=_resized(jobs.inverse_hessian, shape.slots.resumed),
            free=_packed(jobs.free, shape.slots),
            squashed=jobs.squashed,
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
            inverse_hessian=_resized(solution.inverse_hessian, jobs.inverse_hessian.shape[1]),
            gram=self._gram(jobs.rows, solution.gram, shape) if gram else jobs.gram[:, :0, :0],
        )

    def _gram(self, rows: Array, gram: Array, shape: FitClass) -> Array:
        """The engine's Gram matrix with the gaps swept out, in the regressions' own layout."""
        data = self.regressions
        gaps = data.gap_count[rows] * (shape.objective == Objective.INDICATORS)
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
    gaps = data.gap_count * (shape.objective == Objective.INDICATORS)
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


def _resized(matrices: Array, size: int) -> Array:
    """Cut, or continued as the identity."""
    result = np.tile(np.eye(size), (len(matrices), 1, 1))
    result[:, : matrices.shape[1], : matrices.shape[1]] = matrices[:, :size, :size]
    return result


def _packed(params: Array, slots: Slots) -> Array:
    packed = np.zeros((len(params), slots.width), params.dtype)
    for i, (part, size) in enumerate(zip(slots.parts, slots.sizes, strict=True)):
        packed[:, part][:, : params.shape[2]] = params[:, i, :size]
    return packed


def _unpacked(packed: Array, slots: Slots, width: int) -> Array:
    params = np.zeros((len(packed), 4, width))
    for i, (part, size) in enumerate(zip(slots.parts, slots.sizes, strict=True)):
        params[:, i, :size] = packed[:, part][:, :width]
    return params
