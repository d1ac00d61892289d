"""Model specifications: checked, immutable, and free of JAX."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from typing import Any, Literal

from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.errors import UsageError

METHODS = ("ml", "css", "uls", "yule_walker", "burg", "ols")
AR_METHODS = METHODS[3:]
ARMA_NAMES = "ar", "ma", "sar", "sma"
CRITERIA = ("aicc", "aic", "bic")

Fourier = Mapping[float, int | None] | Sequence[Any] | float


class _Specification:
    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        given = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)  # type: ignore[arg-type]
            if field.default is MISSING or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"


@dataclass(frozen=True, repr=False)
class ARIMA(_Specification):
    """A regression with ARIMA(p,d,q)(P,D,Q)[period] errors, of the given orders.

    Args:
        order: ``(p, d, q)``.
        seasonal_order: ``(P, D, Q)``.
        period: Observations per season. None takes it from the timestamps.
        constant: None fits a mean when d + D = 0 and nothing otherwise. True also fits a drift
            when d + D = 1. False fits neither.
        method: ``"ml"`` for exact maximum likelihood, ``"css"`` or ``"uls"`` for conditional or
            unconditional least squares; for a pure AR also ``"yule_walker"``, ``"burg"``
            or ``"ols"``.
        box_cox: The power of a Box-Cox transform (0 is the logarithm), or ``"auto"``.
        fourier: Pairs of sine and cosine regressors, as ``{period: number of pairs}``.
        fixed: Coefficients to hold at given values, as in ``{"ar2": 0, "mean": 50}``.
    """

    order: tuple[int, int, int] = (0, 0, 0)
    seasonal_order: tuple[int, int, int] = (0, 0, 0)
    period: int | None = None
    constant: bool | None = None
    method: str = "ml"
    box_cox: float | Literal["auto"] | None = None
    _: KW_ONLY
    fourier: Fourier = ()
    fixed: Mapping[str, float] | Sequence[tuple[str, float]] = ()

    def __post_init__(self) -> None:
        order = _triple("order", "pdq", self.order, limits.ORDER, limits.DIFFERENCES)
        seasonal = _triple(
            "seasonal_order",
            "PDQ",
            self.seasonal_order,
            limits.SEASONAL_ORDER,
            limits.SEASONAL_DIFFERENCES,
        )
        self._set(
            order=order,
            seasonal_order=seasonal,
            period=_optional(check.whole, "period", self.period, 1, limits.PERIOD),
            constant=_optional(check.flag, "constant", self.constant),
            method=check.choice("method", self.method, METHODS),
            box_cox=_box_cox(self.box_cox),
            fourier=_fourier(self.fourier),
            fixed=_fixed(self.fixed, (order[0], order[2], seasonal[0], seasonal[2])),
        )
        if self.method in AR_METHODS and (order[2] or seasonal[0] or seasonal[2]):
            raise UsageError(
                f"method={self.method!r} fits a pure AR, with q = P = Q = 0. Use 'ml' or 'css'."
            )
        if self.method in ("yule_walker", "burg") and any(map(arma_slot, dict(self.fixed))):
            raise UsageError(
                f"method={self.method!r} cannot hold AR coefficients. Use 'ml' or 'ols'."
            )
        if any(seasonal) and self.period == 1:
            raise UsageError("A seasonal_order needs a period of 2 or more, such as period=12.")
        if self.constant and order[1] + seasonal[1] > 1:
            raise UsageError(
                "constant=True needs d + D of 0 (a mean) or 1 (a drift); with more differences "
                "it would be a polynomial trend. Leave it out, or pass the trend as a regressor."
            )
        if any(count is None for _, count in harmonics(self)):
            raise UsageError(
                "ARIMA needs the number of Fourier pairs for each period, as in fourier={168: 3}. "
                "AutoARIMA can choose it."
            )
        _check_state(max(order[0], order[2]) + order[1], seasonal, self.period)


@dataclass(frozen=True, repr=False)
class AutoARIMA(_Specification):
    """Chooses the differencing, the orders and the constant for each series.

    Args:
        period: Observations per season. None takes it from the timestamps, or else 1. Of several
            periods the shortest whole one is the seasonal period; the others, and any that is
            not whole, get Fourier terms.
        criterion: ``"aicc"``, ``"aic"`` or ``"bic"``.
        search: ``"stepwise"``, or ``"grid"`` for every model within the limits.
        combine: Forecast with the best this many candidates, averaged by Akaike weights.
        d, D: The numbers of differences; None tests for them.
        test: The test that chooses d: ``"kpss"`` or ``"adf"``.
        max_p, max_d, max_q, max_P, max_D, max_Q: Limits on each order.
        max_order: A limit on p + q + P + Q. None is 5 for the grid and no limit stepwise.
        constant: None chooses. True fits a mean or drift wherever d + D allows, False never.
        box_cox: The power of a Box-Cox transform (0 is the logarithm), or ``"auto"``.
        fourier: Periods that get Fourier terms, their number chosen by the criterion; or
            ``{period: number of pairs}``.
    """

    period: float | Sequence[float] | None = None
    criterion: str = "aicc"
    search: str = "stepwise"
    combine: int = 1
    _: KW_ONLY
    d: int | None = None
    D: int | None = None
    test: str = "kpss"
    max_p: int = 5
    max_d: int = 2
    max_q: int = 5
    max_P: int = 2
    max_D: int = 1
    max_Q: int = 2
    max_order: int | None = None
    constant: bool | None = None
    box_cox: float | Literal["auto"] | None = None
    fourier: Fourier = ()

    def __post_init__(self) -> None:
        period, others = _split_periods(self.period)
        given = dict(_fourier(self.fourier))
        self._set(
            period=period,
            criterion=check.choice("criterion", self.criterion, CRITERIA),
            search=check.choice("search", self.search, ("stepwise", "grid")),
            combine=check.whole("combine", self.combine, 1, limits.COMBINE),
            d=_optional(check.whole, "d", self.d, 0, limits.DIFFERENCES),
            D=_optional(check.whole, "D", self.D, 0, limits.SEASONAL_DIFFERENCES),
            test=check.choice("test", self.test, ("kpss", "adf")),
            max_p=check.whole("max_p", self.max_p, 0, limits.ORDER),
            max_d=check.whole("max_d", self.max_d, 0, limits.DIFFERENCES),
            max_q=check.whole("max_q", self.max_q, 0, limits.ORDER),
            max_P=check.whole("max_P", self.max_P, 0, limits.SEASONAL_ORDER),
            max_D=check.whole("max_D", self.max_D, 0, limits.SEASONAL_DIFFERENCES),
            max_Q=check.whole("max_Q", self.max_Q, 0, limits.SEASONAL_ORDER),
            max_order=_optional(check.whole, "max_order", self.max_order, 0, 2 * limits.ORDER),
            constant=_optional(check.flag, "constant", self.constant),
            box_cox=_box_cox(self.box_cox),
            fourier=_fourier(dict.fromkeys(others) | given),
        )
        if self.D and period == 1:
            raise UsageError(
                "A seasonal difference needs a period of 2 or more, such as period=12."
            )
        _check_state(0, (1, self.max_D if self.D is None else self.D, 1), period)


Model = ARIMA | AutoARIMA


def checked_model(model: Any) -> Model:
    """The model that an argument stands for."""
    if model is None:
        return AutoARIMA()
    if not isinstance(model, ARIMA | AutoARIMA):
        raise UsageError(f"model must be an ARIMA(...) or an AutoARIMA(...), not {model!r}.")
    return model


def spec_to_dict(model: Model) -> dict[str, Any]:
    """The specification as plain values, for JSON."""
    return {"kind": type(model).__name__} | {f.name: getattr(model, f.name) for f in fields(model)}


def spec_from_dict(values: Mapping[str, Any]) -> Model:
    kind = {"ARIMA": ARIMA, "AutoARIMA": AutoARIMA}[values["kind"]]
    return kind(**{name: x for name, x in values.items() if name != "kind"})


def harmonics(model: Model) -> tuple[tuple[float, int | None], ...]:
    """Each Fourier period with its number of pairs, which is how ``fourier`` is kept."""
    return model.fourier  # type: ignore[return-value]


def arma_slot(name: str) -> tuple[int, int] | None:
    """Which of the four polynomials a name such as ``sma2`` is in, and where."""
    found = re.fullmatch(r"(s?(?:ar|ma))([1-9]\d{0,3})", name)
    return (ARMA_NAMES.index(found[1]), int(found[2]) - 1) if found else None


def _fixed(value: Any, orders: tuple[int, ...]) -> tuple[tuple[str, float], ...]:
    try:
        given = dict(value or ())
    except (TypeError, ValueError):
        given = {None: None}
    if not all(isinstance(name, str) for name in given):
        raise UsageError(f"fixed must map names to values, as in {{'ar1': 0.5}}, not {value!r}.")
    for name in given:
        if (slot := arma_slot(name)) and slot[1] >= orders[slot[0]]:
            raise UsageError(f"fixed names {name!r}, which a model of these orders does not have.")
    return tuple(sorted((name, check.number(f"fixed[{name!r}]", x)) for name, x in given.items()))


def _optional(checker: Any, name: str, value: Any, *bounds: int) -> Any:
    return None if value is None else checker(name, value, *bounds)


def _triple(name: str, letters: str, value: Any, most: int, differences: int) -> tuple[int, ...]:
    items = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if len(items) != 3:
        advice = " The period is an argument of its own." if len(items) == 4 else ""
        raise UsageError(
            f"{name} must be three whole numbers ({', '.join(letters)}), not {value!r}.{advice}"
        )
    tops = most, differences, most
    return tuple(
        check.whole(f"{letter} in {name}", item, 0, top)
        for letter, item, top in zip(letters, items, tops, strict=True)
    )


def _check_state(order: int, seasonal: tuple[int, ...], period: int | None) -> None:
    size = order + (max(seasonal[0], seasonal[2]) + seasonal[1]) * (period or 1)
    if size > limits.STATE:
        raise UsageError(
            f"This model reaches back {size:,} steps, and the limit is {limits.STATE:,}. Lower "
            "the seasonal orders, or describe the season with fourier=."
        )


def _box_cox(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if not (check.is_number(value) and -2 <= value <= 2):
        raise UsageError(f"box_cox must be None, 'auto' or a number from -2 to 2, not {value!r}.")
    return float(value)


def _fourier(value: Any) -> tuple[tuple[float, int | None], ...]:
    if isinstance(value, Mapping):
        value = value.items()
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    found = {}
    for item in () if value is None else items:
        period, count = item if isinstance(item, tuple | list) and len(item) == 2 else (item, None)
        period = check.number("A Fourier period", period, 2, limits.LENGTH)
        most = min(int(period // 2), limits.HARMONICS)
        found[period] = _optional(check.whole, f"The Fourier pairs for {period:g}", count, 1, most)
    if len(found) > limits.FOURIER_PERIODS:
        raise UsageError(f"At most {limits.FOURIER_PERIODS} periods can have Fourier terms.")
    return tuple(sorted(found.items()))


def _split_periods(value: Any) -> tuple[int | None, list[float]]:
    if value is None:
        return None, []
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    periods = sorted({check.number("period", item, 1, limits.LENGTH) for item in items} - {1})
    seasonal = next((p for p in periods if p == int(p) and p <= limits.PERIOD), 1)
    return int(seasonal), [period for period in periods if period != seasonal]
