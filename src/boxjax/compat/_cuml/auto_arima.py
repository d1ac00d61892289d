"""cuML's search among given sets of orders."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from boxjax._analysis import refitting
from boxjax._api import backends, library
from boxjax._api.fit import Fit, state_of
from boxjax._base.errors import UsageError
from boxjax._model import specs
from boxjax.compat._cuml.arguments import (
    DEFAULT_ITERATIONS,
    DEFAULT_STEP,
    require_default_tuning,
    require_one_of,
)
from boxjax.compat._cuml.batch import Batch

_ARMA_LETTERS = "p", "q", "P", "Q"
_DIFFERENCE_LETTERS = "d", "D"


class AutoARIMA(Batch):
    """Chooses a model for each column of ``endog``: call `search`, then `fit`.

    Args:
        endog, simple_differencing, verbose, output_type, convert_dtype, handle: As in `ARIMA`.

    Example:
        >>> from boxjax.compat.cuml import AutoARIMA
        >>> from boxjax.process import ARMA
        >>> model = AutoARIMA(ARMA(ar=[0.7]).simulate(100, series=2, seed=1).T)
        >>> model.search(d=0, p=(1, 2), q=0, ic="bic")
        >>> model.fit()
        >>> model.result.orders[:, :3].tolist()
        [[1, 0, 0], [1, 0, 0]]
    """

    def __init__(
        self,
        endog: Any,
        *,
        simple_differencing: bool = True,
        verbose: Any = False,
        output_type: str | None = None,
        convert_dtype: Any = True,
        handle: Any = None,
    ) -> None:
        super().__init__(endog, verbose, output_type, convert_dtype, handle)

    def search(
        self,
        s: int | None = None,
        d: int | Iterable[int] = range(3),
        D: int | Iterable[int] = range(2),
        p: int | Iterable[int] = range(1, 4),
        q: int | Iterable[int] = range(1, 4),
        P: int | Iterable[int] = range(3),
        Q: int | Iterable[int] = range(3),
        fit_intercept: Any = "auto",
        ic: str = "aicc",
        test: str = "kpss",
        seasonal_test: str = "seas",
        h: float = DEFAULT_STEP,
        maxiter: int = DEFAULT_ITERATIONS,
        method: str = "auto",
        truncate: int = 0,
    ) -> None:
        """Test for d and D, then fit every combination of the other orders and keep the best.

        Args:
            s: Observations per season; None for no season.
            d, D: The number of differences, or a range from 0 for a test to choose from.
            p, q, P, Q: One order, or several to try.
            fit_intercept: True, False, or ``"auto"`` to choose.
            ic: ``"aicc"``, ``"aic"`` or ``"bic"``.
            test: The test that chooses d: ``"kpss"`` or ``"adf"``.
            method: ``"auto"``, ``"ml"`` or ``"css-ml"``, which all use the exact likelihood.
            seasonal_test, h, maxiter, truncate: Only their defaults can be honoured.
        """
        require_default_tuning(h, maxiter, truncate)
        require_one_of(
            "seasonal_test", seasonal_test, ("seas",), "seasonal strength is the only test"
        )
        require_one_of(
            "method", method, ("auto", "ml", "css-ml"), "the search uses the exact likelihood"
        )
        require_one_of(
            "fit_intercept", fit_intercept, ("auto", True, False), "it must be 'auto' or a bool"
        )
        period = s or 1
        stated = {"p": p, "q": q, "P": P, "Q": Q, "d": d, "D": D}
        if period <= 1:
            stated |= {"P": 0, "D": 0, "Q": 0}
        allowed = {letter: _as_sorted_list(orders) for letter, orders in stated.items()}

        # boxjax's grid has every order up to a limit, so the allowed ones are picked out after it.
        model = specs.AutoARIMA(
            period=period,
            criterion=ic,
            search="grid",
            test=test,
            constant=None if fit_intercept == "auto" else bool(fit_intercept),
            **_limits_that_cover(allowed),
        )
        searched = library.fit(self._values, model, progress=self._shows_progress)
        self._fit = _best_among(searched, allowed)

    def fit(
        self,
        h: float = DEFAULT_STEP,
        maxiter: int = DEFAULT_ITERATIONS,
        method: str = "ml",
        truncate: int = 0,
    ) -> None:
        """`search` has already estimated its winners in full, so this only checks the options.

        Args:
            method: ``"ml"`` or ``"css-ml"``.
            h, maxiter, truncate: Only their defaults can be honoured.
        """
        require_default_tuning(h, maxiter, truncate)
        require_one_of(
            "method", method, ("ml", "css-ml"), "the winners have their exact likelihood"
        )
        if self._fit is None:
            raise UsageError("There are no models yet. Call search first.")


def _as_sorted_list(orders: int | Iterable[int]) -> list[int]:
    return sorted(orders) if isinstance(orders, Iterable) else [orders]


def _limits_that_cover(allowed: Mapping[str, list[int]]) -> dict[str, Any]:
    """The options of `boxjax.AutoARIMA` whose grid has all the allowed orders."""
    # An empty set gets a limit that the model refuses by name.
    highest = {letter: max(orders, default=-1) for letter, orders in allowed.items()}
    options: dict[str, Any] = {f"max_{letter}": order for letter, order in highest.items()}
    options["max_order"] = max(sum(highest[letter] for letter in _ARMA_LETTERS), 0)
    for letter in _DIFFERENCE_LETTERS:
        orders = allowed[letter]
        if len(orders) == 1:
            options[letter] = orders[0]
        elif orders != list(range(len(orders))):
            raise UsageError(f"{letter} must be one number, or a range that starts at 0.")
    return options


def _best_among(searched: Fit, allowed: Mapping[str, list[int]]) -> Fit:
    state = state_of(searched)
    assert state.result.candidates is not None
    tried = state.result.candidates.items.orders.by_letter()
    is_allowed = np.all([np.isin(tried[name], allowed[name]) for name in _ARMA_LETTERS], axis=0)
    return Fit(refitting.with_best_allowed(backends.local().engine, state, is_allowed))
