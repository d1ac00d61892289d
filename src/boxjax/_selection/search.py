"""The search over p, q, P, Q and the constant, for all series of a block at once.

A candidate is five numbers, (p, q, P, Q, constant). Series i has two regressions: row 2i without
the constant and row 2i + 1 with it.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from boxjax._base.columnar import Array, Table, join
from boxjax._engine.jobs import Stopping
from boxjax._estimation import coefficients
from boxjax._estimation.fallbacks import SPARE
from boxjax._estimation.optimise import Estimates, Fitter, best_of
from boxjax._model.fitted import criterion

_LOOSE = Stopping(tolerance=3e-4, evaluations=60, patience=5, gain=1e-6)
_SMALLEST_ROOT = 1.01

_STEPS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)])
_ORDINARY_MOVES = np.vstack([np.pad(_STEPS, [(0, 0), (0, 3)]), [0, 0, 0, 0, 1], [0, 0, 0, 0, -1]])
_SEASONAL_MOVES = np.pad(_STEPS, [(0, 0), (2, 1)])
_OPENING = np.array(
    [(0, 0, 0, 0, 0), (0, 0, 0, 0, 1), (1, 0, 1, 0, 1), (0, 1, 0, 1, 1), (2, 2, 1, 1, 1)]
)


@dataclass(frozen=True)
class Candidates(Table):
    """Fitted candidates. A rejected one can be a start, but never wins."""

    estimates: Estimates
    score: Array
    rejected: Array

    @property
    def series(self) -> Array:
        return self.estimates.rows // 2

    @property
    def points(self) -> Array:
        return np.column_stack([self.estimates.orders, self.estimates.rows % 2])

    @property
    def standing(self) -> Array:
        return np.where(self.rejected, np.inf, self.score)


@dataclass(frozen=True)
class Space:
    """The candidates that each series may take."""

    lowest: Array  # (series, 5)
    highest: Array
    total: int  # of p + q + P + Q
    term_count: Array  # of each regression, held terms included


class Search:
    """Everything tried so far."""

    def __init__(self, fitter: Fitter, space: Space, criterion_name: str) -> None:
        self._fitter, self._space, self._criterion = fitter, space, criterion_name
        self._shape = len(space.highest), *(space.highest.max(axis=0) + 1)
        self._nobs, self._seen = fitter.regressions.nobs, np.zeros(0, np.int64)
        width = int(space.highest[:, :4].max(initial=1))
        series, points = self._everywhere(_OPENING)
        self.tried = self._fit(*self._new(series, points, np.zeros((len(series), 4, width))))

    def best(self) -> Candidates:
        return self.tried.take(best_of(self.tried.series, self.tried.standing))

    def stepwise(self) -> None:
        """Hyndman and Khandakar (2008): move to the best neighbour until none is better."""
        moves = np.vstack([_ORDINARY_MOVES, _SEASONAL_MOVES])
        while self._try(self.best(), moves):
            pass

    def grid(self) -> None:
        """Every candidate, each from the best fit among those that it extends by one term."""
        ups = np.eye(5, dtype=np.int64)
        for level in itertools.count():
            front = self.tried.take(np.flatnonzero(self.tried.points.sum(axis=1) == level))
            if not len(front) and level > 1:
                return
            self._try(front.take(np.argsort(front.score, kind="stable")), ups)

    def _everywhere(self, points: Array) -> tuple[Array, Array]:
        space = self._space
        series = np.repeat(np.arange(len(space.highest)), len(points))
        points = np.tile(points, (len(space.highest), 1))
        return series, np.clip(points, space.lowest[series], space.highest[series])

    def _try(self, origins: Candidates, moves: Array) -> bool:
        """Fit the untried neighbours of ``origins``, and say whether there were any."""
        points = (origins.points[:, None] + moves).reshape(-1, 5)
        params = coefficients.to_params(coefficients.to_partials(origins.estimates.params), 0.95)
        source = np.repeat(np.arange(len(origins)), len(moves))
        series, points, source = self._new(origins.series[source], points, source)
        if len(series):
            self.tried = join([self.tried, self._fit(series, points, params[source])])
        return len(series) > 0

    def _new(self, series: Array, points: Array, extra: Array) -> tuple[Array, Array, Array]:
        """The first of each allowed candidate that was not tried before."""
        space, total = self._space, points[:, :4].sum(axis=1)
        rows = 2 * series + np.clip(points[:, 4], 0, 1)
        spare = self._nobs[rows] - space.term_count[rows] - total
        allowed = ((points >= space.lowest[series]) & (points <= space.highest[series])).all(axis=1)
        kept = np.flatnonzero(allowed & (total <= space.total) & ((total == 0) | (spare >= SPARE)))
        keys, first = np.unique(
            np.ravel_multi_index((series[kept], *points[kept].T), self._shape), return_index=True
        )
        fresh = ~np.isin(keys, self._seen, assume_unique=True)
        self._seen, kept = np.concatenate([self._seen, keys[fresh]]), kept[first[fresh]]
        return series[kept], points[kept], extra[kept]

    def _fit(self, series: Array, points: Array, params: Array) -> Candidates:
        rows, fitter = 2 * series + points[:, 4], self._fitter
        found = fitter.minimise(Estimates.starting(rows, points[:, :4], params), _LOOSE)
        count = points[:, :4].sum(axis=1) + self._space.term_count[rows]
        score = criterion(self._criterion, fitter.loglik(found), count, self._nobs[rows])
        period = fitter.regressions.period[rows]
        # At a long period the same margin would rule out any strong seasonal coefficient.
        safe = coefficients.roots_beyond(found.coefficients, np.minimum(period, 12), _SMALLEST_ROOT)
        return Candidates(found, np.where(np.isnan(score), np.inf, score), ~safe)
