"""The orders of many ARIMA(p,d,q)(P,D,Q) models, by name."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boxjax._base.columnar import Bools, Columnar, Ints

#: As users see them, and in the order of `Orders.matrix`.
LETTERS = "p", "d", "q", "P", "D", "Q"
#: The same where capitals cannot tell them apart: here, in files and in messages.
ORDER_NAMES = "p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q"

#: A model's four polynomials. Wherever an axis has the length 4, it runs over them.
POLYNOMIAL_NAMES = "ar", "ma", "sar", "sma"
AR, MA, SEASONAL_AR, SEASONAL_MA = range(4)

_COLUMN = {name: column for column, name in enumerate(ORDER_NAMES)}
_POLYNOMIAL_COLUMNS = np.array([_COLUMN[name] for name in ("p", "q", "seasonal_p", "seasonal_q")])


@dataclass(frozen=True)
class Orders(Columnar):
    """A row for each model. The six named orders are views, so they can be changed in place."""

    matrix: Ints  # (rows, 6); only results, files and messages need it as such

    @classmethod
    def of(cls, count: int, **orders: ArrayLike) -> "Orders":
        """The orders that are named, each one number or one for each row. The others are zero."""
        return cls(np.zeros((count, len(ORDER_NAMES)), np.int64)).replacing(**orders)

    def replacing(self, **orders: ArrayLike) -> "Orders":
        """A copy, with other values for the orders that are named."""
        matrix = self.matrix.copy()
        for name, values in orders.items():
            matrix[:, _COLUMN[name]] = values
        return Orders(matrix)

    def copy(self) -> "Orders":
        return self.replacing()

    @property
    def p(self) -> Ints:
        return self.matrix[:, _COLUMN["p"]]

    @property
    def d(self) -> Ints:
        return self.matrix[:, _COLUMN["d"]]

    @property
    def q(self) -> Ints:
        return self.matrix[:, _COLUMN["q"]]

    @property
    def seasonal_p(self) -> Ints:
        return self.matrix[:, _COLUMN["seasonal_p"]]

    @property
    def seasonal_d(self) -> Ints:
        return self.matrix[:, _COLUMN["seasonal_d"]]

    @property
    def seasonal_q(self) -> Ints:
        return self.matrix[:, _COLUMN["seasonal_q"]]

    @property
    def arma(self) -> Ints:
        """The order of each polynomial, (rows, 4)."""
        return self.matrix[:, _POLYNOMIAL_COLUMNS]

    @property
    def arma_count(self) -> Ints:
        """The number of ARMA coefficients."""
        return self.p + self.q + self.seasonal_p + self.seasonal_q

    @property
    def differences(self) -> Ints:
        """Ordinary and seasonal ones together."""
        return self.d + self.seasonal_d

    @property
    def is_seasonal(self) -> Bools:
        return self.seasonal_p + self.seasonal_d + self.seasonal_q > 0

    def equals(self, other: "Orders") -> Bools:
        return np.all(self.matrix == other.matrix, axis=1)

    def without_differencing(self) -> "Orders":
        return self.replacing(d=0, seasonal_d=0)

    def lost_to_differencing(self, period: Ints | int) -> Ints:
        """How many observations at the start have no difference."""
        return self.d + self.seasonal_d * period

    def ar_degree(self, period: Ints | int) -> Ints:
        """How far back the AR part reaches, without the differencing."""
        return self.p + self.seasonal_p * period

    def ma_degree(self, period: Ints | int) -> Ints:
        return self.q + self.seasonal_q * period

    def state_size(self, period: Ints | int) -> Ints:
        """The length of the Kalman filter's state, with the differencing in it."""
        ar_reach = self.ar_degree(period) + self.lost_to_differencing(period)
        return np.maximum(ar_reach, self.ma_degree(period)) + 1

    def lower(self, rows: Ints, polynomials: Ints) -> None:
        """Take one from the order of ``polynomials[i]`` in ``rows[i]``, in place."""
        self.matrix[rows, _POLYNOMIAL_COLUMNS[polynomials]] -= 1

    def by_letter(self) -> dict[str, Ints]:
        """The columns of a table for users."""
        return dict(zip(LETTERS, self.matrix.T, strict=True))
