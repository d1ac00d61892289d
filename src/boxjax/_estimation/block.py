"""A chunk of a panel as dense arrays, screened and transformed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from boxjax._base.columnar import Array, Mask, Table, texts, within
from boxjax._data.panel import Panel
from boxjax._estimation import transforms
from boxjax._model.fitted import DRIFT, FIRST_REGRESSOR, MEAN, Status, Terms, add_reason
from boxjax._model.specs import Model

# Beyond these, sums of squares leave the range of a float.
_LARGEST, _SMALLEST = 1e140, 1e-140


@dataclass(frozen=True)
class Block(Table):
    """Series left-aligned in a matrix, with NaN at gaps and beyond the end."""

    values: Array  # (series, capacity), on the scale of the model
    regressors: Array  # (series, capacity, k)
    first: Array  # the time of column 0
    length: Array  # columns up to the last timestamp
    period: Array
    terms: Terms
    held: Mapping[int, float] = field(default_factory=dict)  # coefficients of terms, if given

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def count(self) -> Array:
        """Observations."""
        return np.count_nonzero(self.observed, axis=1)

    @cached_property
    def span(self) -> Array:
        """Columns up to the last observation."""
        return self.values.shape[1] - self.observed[:, ::-1].argmax(axis=1)

    def design(self, terms: Array) -> Array:
        """The columns (series, k, capacity) of ``terms`` (series, k); -1 gives zeros."""
        design = np.zeros((*terms.shape, self.values.shape[1]))
        for term in np.unique(terms[terms >= 0]).tolist():
            rows, places = np.nonzero(terms == term)
            design[rows, places] = self._column(term, rows)
        return design

    def _column(self, term: int, rows: Array) -> Array | float:
        if term == MEAN:
            return 1.0
        if FIRST_REGRESSOR <= term < self.terms.first_fourier:
            return self.regressors[rows, :, term - FIRST_REGRESSOR]
        firsts, which = np.unique(self.first[rows], return_inverse=True)
        time = firsts[:, None] + np.arange(1, self.values.shape[1] + 1)
        if term == DRIFT:
            return time[which]
        period, harmonic, cosine = self.terms.wave(term)
        return (np.cos if cosine else np.sin)(2 * np.pi * (harmonic * time % period) / period)[
            which
        ]


def new_log(panel: Panel) -> "Log":
    """A log in which the series that could not be read have failed."""
    return Log(np.where(panel.problems == "", Status.OK, Status.FAILED), panel.problems.copy())


def blank_log(count: int) -> "Log":
    return Log(np.full(count, Status.OK), texts(count))


class Log:
    """The status and reason of each series, as they come to light."""

    def __init__(self, status: Array, reason: Array, rows: Array | None = None) -> None:
        self.status, self.reason = status, reason
        self._rows = np.arange(len(status)) if rows is None else rows

    def part(self, rows: Array) -> "Log":
        """The same log, addressed by position within ``rows``."""
        return Log(self.status, self.reason, self._rows[rows])

    def note(self, rows: Mask, text: str | list[str], status: Status = Status.OK) -> None:
        if len(rows := self._rows[rows]):
            add_reason(self.reason, rows, text)
            self.status[rows] = np.maximum(self.status[rows], status)

    def fall_back(self, rows: Mask, text: str | list[str]) -> None:
        self.note(rows, text, Status.FALLBACK)

    def fail(self, rows: Mask, text: str | list[str]) -> None:
        self.note(rows, text, Status.FAILED)


def dense_values(panel: Panel, capacity: int, log: Log) -> tuple[Array, Array]:
    """The values and regressors, with a gap wherever either cannot be used."""
    values = panel.values.dense(capacity, np.nan)
    regressors = panel.regressors.dense(capacity, 0)
    if (infinite := np.isinf(values)).any():
        log.fall_back(infinite.any(axis=1), "infinite values were treated as missing")
        values[infinite] = np.nan
    regressors[~(np.abs(regressors) < _LARGEST)] = np.nan
    return values, regressors


def mask_unknown_regressors(values: Array, regressors: Array, log: Log) -> None:
    unknown = np.isnan(regressors).any(axis=2) & ~np.isnan(values)
    log.note(unknown.any(axis=1), "observations that lack a regressor were treated as missing")
    values[unknown] = np.nan


def screen(
    panel: Panel, model: Model, period: Array, capacity: int, log: Log
) -> tuple[Block, Array]:
    """The block, starting at each series' first observation, and each Box-Cox power."""
    values, regressors = dense_values(panel, capacity, log)
    if regressors.size:
        # A regressor that a series never has becomes a constant, to be dropped as one.
        never = (np.isnan(regressors) | np.isnan(values)[:, :, None]).all(axis=1, keepdims=True)
        regressors = np.where(never, 0, regressors)
        mask_unknown_regressors(values, regressors, log)

    power = transforms.choose_power(values, model.box_cox, period)
    if model.box_cox not in (None, "auto"):
        outside = np.isnan(power) & ~np.isnan(values).all(axis=1)
        log.fall_back(outside, "not transformed: Box-Cox needs values above zero")
    values = transforms.forward(values, power)

    size = np.fmax(np.fmax.reduce(values, axis=1), -np.fmin.reduce(values, axis=1))
    log.fail(np.isnan(size) & (panel.problems == ""), "no observations; every value is missing")
    log.fail(
        (size > _LARGEST) | ((size > 0) & (size < _SMALLEST)),
        f"values must lie between {_SMALLEST:g} and {_LARGEST:g} in size; rescale the series",
    )

    first, length = np.isnan(values).argmin(axis=1), panel.values.lengths
    if first.any():
        kept, moved = (
            within(length, capacity) & ~within(first, capacity),
            within(length - first, capacity),
        )
        values, regressors = _moved(values, kept, moved, np.nan), _moved(regressors, kept, moved, 0)
    terms = Terms.of(model, panel.regressor_names)
    return Block(values, regressors, first, length - first, period, terms, terms.held(model)), power


def _moved(matrix: Array, source: Array, target: Array, fill: float) -> Array:
    moved = np.full_like(matrix, fill)
    moved[target] = matrix[source]
    return moved
