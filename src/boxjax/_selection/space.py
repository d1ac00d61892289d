"""The models that a search may take for each series, and the moves between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boxjax._base.columnar import Bools, Columnar, Ints
from boxjax._estimation.block import Block
from boxjax._estimation.fallbacks import SPARE
from boxjax._estimation.regressions import Regressions, regress
from boxjax._model.fitted import FittedModels, Members
from boxjax._model.orders import Orders
from boxjax._model.specs import AutoARIMA
from boxjax._model.status import Status
from boxjax._model.terms import Terms
from boxjax._model.vocabulary import MEAN, is_constant

_AXES = "p", "q", "seasonal_p", "seasonal_q", "constant"
_GRID_TOTAL = 5  # the default max_order of a grid, as in R's forecast
_OBSERVATIONS_PER_LAG = 3
_LONG_PERIOD = 25  # from which a second seasonal lag costs much, and seldom helps


@dataclass(frozen=True)
class Shapes(Columnar):
    """Points of the search, or moves between them: p, q, P, Q, and 1 for a constant."""

    coordinates: Ints  # (rows, 5)

    @classmethod
    def of(cls, count: int, **coordinates: ArrayLike) -> "Shapes":
        """The coordinates that are named, each one number or one for each row. Others are zero."""
        matrix = np.zeros((count, len(_AXES)), np.int64)
        for name, values in coordinates.items():
            matrix[:, _AXES.index(name)] = values
        return cls(matrix)

    @classmethod
    def listed(cls, *points: dict[str, int]) -> "Shapes":
        return cls(np.array([[point.get(name, 0) for name in _AXES] for point in points]))

    @property
    def orders(self) -> Orders:
        named = dict(zip(_AXES, self.coordinates.T, strict=True))
        del named["constant"]
        return Orders.of(len(self), **named)

    @property
    def has_constant(self) -> Bools:
        return self.coordinates[:, _AXES.index("constant")] > 0

    @property
    def size(self) -> Ints:
        """The ARMA coefficients and the constant together."""
        return self.coordinates.sum(axis=1)

    def after_each(self, moves: "Shapes") -> "Shapes":
        """Each point after each of the moves in turn."""
        return Shapes((self.coordinates[:, None] + moves.coordinates).reshape(-1, len(_AXES)))


#: One more of any one thing.
GROWTH_MOVES = Shapes.listed(*({name: 1} for name in _AXES))


@dataclass(frozen=True)
class Variants:
    """Each series' regression with and without its constant, among which a search chooses."""

    regressions: Regressions
    with_constant: Ints  # for each series, its row in the regressions
    without_constant: Ints
    constant_kind: Ints  # for each series; `NO_TERM` if it can have none

    @classmethod
    def of(cls, block: Block, d: Ints, seasonal_d: Ints, terms: Terms) -> "Variants":
        """The first place of ``terms`` is that of the constant."""
        count = len(block)
        series = np.tile(np.arange(count), 2)
        without_constant, with_constant = np.split(np.arange(2 * count), 2)
        both = terms.take(series)
        is_left_out = is_constant(both.kind)
        is_left_out[with_constant] = False
        regressions = regress(block, series, d[series], seasonal_d[series], both.only(~is_left_out))
        return cls(regressions, with_constant, without_constant, terms.kind[:, 0])

    def row_of(self, series: Ints, has_constant: Bools) -> Ints:
        return np.where(has_constant, self.with_constant[series], self.without_constant[series])


@dataclass(frozen=True)
class Space:
    """The box of shapes for each series, and what else limits them."""

    lowest: Shapes
    highest: Shapes
    most_arma: int  # a limit on p + q + P + Q
    variants: Variants

    @classmethod
    def of(cls, block: Block, model: AutoARIMA, variants: Variants) -> "Space":
        count = len(block)
        period = block.period
        lags = block.count // _OBSERVATIONS_PER_LAG
        seasonal_lags = np.where(period > 1, block.count // (_OBSERVATIONS_PER_LAG * period), 0)
        seasonal_lags = np.where(
            period >= _LONG_PERIOD, np.minimum(seasonal_lags, 1), seasonal_lags
        )
        is_exact = variants.regressions.exact[variants.with_constant]

        def highest_orders(ordinary: int, seasonal: int) -> tuple[Ints, Ints]:
            of_seasonal = np.minimum(seasonal, seasonal_lags)
            of_ordinary = np.minimum(ordinary, lags)
            # An ordinary lag must not coincide with a seasonal one.
            of_ordinary = np.where(
                of_seasonal > 0, np.minimum(of_ordinary, period - 1), of_ordinary
            )
            return np.where(is_exact, 0, of_ordinary), np.where(is_exact, 0, of_seasonal)

        p, seasonal_p = highest_orders(model.max_p, model.max_P)
        q, seasonal_q = highest_orders(model.max_q, model.max_Q)
        may_have_constant = is_constant(variants.constant_kind)
        needs_constant = _needs_constant(model, variants.constant_kind == MEAN) | is_exact
        return cls(
            lowest=Shapes.of(count, constant=may_have_constant & needs_constant),
            highest=Shapes.of(
                count,
                p=p,
                q=q,
                seasonal_p=seasonal_p,
                seasonal_q=seasonal_q,
                constant=may_have_constant,
            ),
            most_arma=_most_arma(model),
            variants=variants,
        )

    def __len__(self) -> int:
        return len(self.highest)

    def nearest(self, series: Ints, shapes: Shapes) -> Shapes:
        """Each shape, moved into the box of its series."""
        lowest = self.lowest.coordinates[series]
        highest = self.highest.coordinates[series]
        return Shapes(np.clip(shapes.coordinates, lowest, highest))

    def allows(self, series: Ints, shapes: Shapes) -> Bools:
        is_in_box = (self.nearest(series, shapes).coordinates == shapes.coordinates).all(axis=1)
        regressions = self.variants.regressions
        rows = self.variants.row_of(series, shapes.has_constant)
        arma_count = shapes.orders.arma_count
        spare = (regressions.nobs - regressions.terms.count)[rows] - arma_count
        has_enough_data = (arma_count == 0) | (spare >= SPARE)
        return is_in_box & (arma_count <= self.most_arma) & has_enough_data

    def keys(self, series: Ints, shapes: Shapes) -> Ints:
        """One number for each allowed shape of each series."""
        sizes = len(self), *(self.highest.coordinates.max(axis=0) + 1)
        return np.ravel_multi_index((series, *shapes.coordinates.T), sizes)


def _most_arma(model: AutoARIMA) -> int:
    if model.max_order is not None:
        return model.max_order
    if model.search == "grid":
        return _GRID_TOTAL
    return model.max_p + model.max_q + model.max_P + model.max_Q


def _needs_constant(model: AutoARIMA, is_undifferenced: Bools) -> Bools:
    """After a transform, zero is no natural level: without a mean, the unit would matter."""
    return bool(model.constant) | (is_undifferenced & (model.box_cox is not None))


def permits_differencing(model: AutoARIMA, d: Ints | int, seasonal_d: Ints | int) -> Bools:
    permits_d = d <= model.max_d if model.d is None else d == model.d
    permits_seasonal_d = seasonal_d <= model.max_D if model.D is None else seasonal_d == model.D
    return np.asarray(permits_d & permits_seasonal_d)


def may_keep(model: AutoARIMA, block: Block, earlier: FittedModels) -> Bools:
    """Which series may keep their earlier members' orders and terms, in place of a new search.

    They may if the model could have chosen all those members itself. A search that had to fall
    back is run again, since the new data may allow more.
    """
    if earlier.vocabulary != block.vocabulary:
        return np.zeros(len(block), bool)
    members = earlier.members
    is_permitted = _permits(model, members.items, block.period[members.owners])
    all_permitted = np.logical_and.reduceat(is_permitted, members.firsts)

    # A search may have found fewer sound candidates than it was asked to combine.
    asked_before = earlier.spec.combine if isinstance(earlier.spec, AutoARIMA) else 1
    has_right_count = (members.counts <= model.combine) & (asked_before >= model.combine)
    return (earlier.fit_status == Status.OK) & all_permitted & has_right_count


def _permits(model: AutoARIMA, members: Members, period: Ints) -> Bools:
    orders = members.orders
    is_within_limits = (
        (orders.p <= model.max_p)
        & (orders.q <= model.max_q)
        & (orders.seasonal_p <= model.max_P)
        & (orders.seasonal_q <= model.max_Q)
        & (orders.arma_count <= _most_arma(model))
        & permits_differencing(model, orders.d, orders.seasonal_d)
    )
    if model.constant is False:
        suits_constant = ~members.has_constant
    else:
        needs_constant = _needs_constant(model, orders.differences == 0) & (orders.differences <= 1)
        suits_constant = members.has_constant | ~needs_constant
    return is_within_limits & suits_constant & (members.period == period)
