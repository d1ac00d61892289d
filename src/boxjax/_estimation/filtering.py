"""Runs fitted components over data: for their likelihood, their fitted values and their state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from boxjax._base.columnar import Array, Ragged, Table, gather, groups, within
from boxjax._engine import classes
from boxjax._engine import run as engine
from boxjax._engine.jobs import FilterJob, Process
from boxjax._engine.workers import side_by_side
from boxjax._estimation import coefficients, differencing
from boxjax._estimation.block import Block
from boxjax._model.fitted import ARMA_ORDERS, Components, state_size

T = TypeVar("T")

_DOUBLES_AT_ONCE = 2**23


class Layout(NamedTuple):
    """The padded sizes of a filter or forecast program."""

    size: int
    columns: int
    dense: bool


@dataclass(frozen=True)
class Filtering(Table):
    """Components after a block, with what they predicted for it."""

    components: Components
    predictions: Array  # (rows, capacity), on the scale of the model
    variances: Array


def arma_slots(components: Components) -> Array:
    """The coefficients as (rows, 4, m)."""
    orders = components.orders[:, ARMA_ORDERS]
    return components.arma.unmask(coefficients.used(orders, orders.max(initial=1)))


def polynomials(components: Components, integrated: bool = False) -> tuple[Array, Array]:
    """The whole AR and MA polynomials; the first times the differencing if ``integrated``."""
    orders, period = components.orders, components.period
    size = int(state_size(orders, period).max())
    ar, ma = coefficients.multiplied(coefficients.factors(arma_slots(components), period, size))
    for (d, seasonal_d, lag), rows in (
        groups(orders[:, 1], orders[:, 4], period) if integrated else ()
    ):
        padded = np.pad(ar[rows], [(0, 0), (d + seasonal_d * lag, 0)])
        ar[rows] = differencing.difference(padded, d, seasonal_d, lag)
    return ar, ma


def by_layout(
    components: Components,
    block: Block,
    dense: Array,
    function: Callable[[Components, Block, Layout], T],
) -> T:
    """Apply ``function`` to the rows that share a program, a bounded number at a time."""
    steps, tasks = block.values.shape[1], []
    size = classes.state_slots(
        state_size(components.orders, components.period), components.arma.lengths
    )
    columns = classes.column_slots(np.maximum(components.terms.lengths + 1, 2))
    for key, rows in groups(size, columns, dense):
        layout = Layout(key[0], key[1], bool(key[2]))
        doubles = layout.size * (layout.size if layout.dense else 32) + steps * layout.columns
        most = max(_DOUBLES_AT_ONCE // doubles, 1)
        tasks += [(layout, rows[at : at + most]) for at in range(0, len(rows), most)]

    def apply(task: tuple[Layout, Array]) -> tuple[Array, T]:
        layout, rows = task
        return rows, function(components.view(rows), block.view(rows), layout)

    return gather(side_by_side(apply, tasks))


def regression_columns(components: Components, block: Block, width: int) -> tuple[Array, Array]:
    """The regression's part of the series (rows, n), and its terms times C (rows, width, n)."""
    count = components.terms.lengths
    present = within(count, count.max())
    design = block.design(components.terms.unmask(present, -1))
    beta, root = components.beta.unmask(present), components.beta_root.unmask(square(present))
    explained = np.repeat(components.centre[:, None], block.values.shape[1], axis=1)
    scaled = np.zeros((*block.values.shape, width)).transpose(0, 2, 1)  # the engine's order
    for j in range(count.max()):
        explained += beta[:, j, None] * design[:, j]
        # C is upper triangular.
        scaled[:, j : count.max()] += root[:, j, j:, None] * design[:, None, j]
    return explained, scaled


def square(present: Array) -> Array:
    return present[:, :, None] & present[:, None]


def _masks(components: Components, layout: Layout) -> tuple[Array, Array, Array]:
    """The stored elements of the padded state, generators and covariance."""
    size, width = state_size(components.orders, components.period), layout.columns
    columns = np.tri(width, k=-1, dtype=bool)  # row k is for k terms
    columns[:, -1] = True
    # As flat rows, since NumPy is slow along a short last axis.
    state = (
        within(size * width, layout.size * width)
        & np.tile(columns, layout.size)[components.terms.lengths]
    )
    generators = within(2 * size, 2 * layout.size)
    block = (
        np.triu(square(within(size, layout.size)))
        if layout.dense
        else np.zeros((len(size), 1, 1), bool)
    )
    return state.reshape(-1, layout.size, width), generators.reshape(-1, layout.size, 2), block


def process_of(components: Components, layout: Layout, fresh: bool = False) -> Process[Array]:
    """The components multiplied out and padded, with their stored state unless ``fresh``."""
    factors = coefficients.factors(arma_slots(components), components.period, layout.size)
    d, seasonal_d = components.orders[:, 1], components.orders[:, 4]
    delta = differencing.polynomials(d, seasonal_d, components.period, layout.size)
    masks = _masks(components, layout)
    state, generators, covariance = (np.zeros(mask.shape) for mask in masks)
    if not fresh:
        stored, dense = components.covariance, components.dense[:, None, None]
        is_dense = components.dense.repeat(stored.lengths)
        state[masks[0]] = components.state.values
        generators[masks[1] & ~dense] = stored.values[~is_dense]
        if layout.dense:
            covariance[masks[2] & dense] = stored.values[is_dense]
            covariance += np.triu(covariance, 1).transpose(0, 2, 1)
    ar, ma = coefficients.multiplied(factors)
    return Process(ar, ma, delta, state, generators[:, :, 0], generators[:, :, 1], covariance)


def run_filter(components: Components, block: Block, fresh: bool) -> Filtering:
    """Take in the block, row for row: from the very start, or after the stored state."""
    gapped = block.count < block.length
    dense = gapped if fresh else gapped | components.dense
    return by_layout(components, block, dense, partial(_filter, fresh=fresh))


def _filter(components: Components, block: Block, layout: Layout, fresh: bool) -> Filtering:
    explained, columns = regression_columns(components, block, layout.columns)
    np.subtract(block.values, explained, out=columns[:, -1])
    lost = components.orders[:, 1] + components.orders[:, 4] * components.period
    result = engine.run_filter(
        FilterJob(
            process_of(components, layout, fresh),
            np.full(len(block), fresh),
            (lost * fresh).astype(np.int32),
            columns.transpose(0, 2, 1),
            block.length.astype(np.int32),
        )
    )
    state, generators, covariance = _masks(components, layout)
    components = replace(
        components,
        state=Ragged.masked(result.state, state),
        covariance=Ragged.masked(result.covariance, covariance)
        if layout.dense
        else Ragged.masked(np.stack([result.gain, result.change], axis=2), generators),
        dense=np.full(len(block), layout.dense),
    )
    explained += result.predictions
    return Filtering(components, explained, result.variances)
