"""Specifications and options to and from messages."""

import math
from typing import Any

from boxjax._base.errors import UsageError
from boxjax._model.requests import Outlook
from boxjax._model.specs import ARIMA, AutoARIMA, Model, harmonics
from boxjax.v1 import forecast_pb2 as pb

_ORDERS = "p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q"
_AUTO_NUMBERS = {
    name: name for name in ("combine", "d", "max_p", "max_d", "max_q", "max_order")
} | {
    "D": "seasonal_d",
    "max_P": "max_seasonal_p",
    "max_D": "max_seasonal_d",
    "max_Q": "max_seasonal_q",
}
_AUTO_CHOICES: dict[str, Any] = {
    "criterion": pb.Criterion,
    "search": pb.Search,
    "test": pb.UnitRootTest,
}


def _prefix(enum: Any) -> str:
    return enum.Name(0).removesuffix("UNSPECIFIED")


def encode_choice(enum: Any, name: str) -> Any:
    return enum.Value(_prefix(enum) + name.upper())


def decode_choice(enum: Any, number: int) -> str:
    if number not in enum.values():
        raise UsageError(
            f"{enum.DESCRIPTOR.name} must be one of {', '.join(enum.keys())}, not {number}."
        )
    return enum.Name(number or 1).removeprefix(_prefix(enum)).lower()


def _optional(message: Any, name: str) -> Any:
    return getattr(message, name) if message.HasField(name) else None


def encode_spec(model: Model) -> pb.ModelSpec:
    fields: dict[str, Any] = {"period": model.period, "constant": model.constant}
    fields |= {"box_cox_auto": True} if model.box_cox == "auto" else {"box_cox": model.box_cox}
    fields["fourier"] = [
        pb.FourierTerms(period=period, pairs=pairs) for period, pairs in harmonics(model)
    ]
    own: dict[str, Any]
    if isinstance(model, ARIMA):
        own = dict(zip(_ORDERS, model.order + model.seasonal_order, strict=True))
        own |= {"method": encode_choice(pb.Method, model.method), "fixed": dict(model.fixed)}
        return pb.ModelSpec(arima=pb.Arima(**own), **fields)
    own = {field: getattr(model, name) for name, field in _AUTO_NUMBERS.items()}
    own |= {name: encode_choice(enum, getattr(model, name)) for name, enum in _AUTO_CHOICES.items()}
    return pb.ModelSpec(auto_arima=pb.AutoArima(**own), **fields)


def decode_spec(message: pb.ModelSpec) -> Model:
    fields = {name: _optional(message, name) for name in ("period", "constant", "box_cox")}
    if message.box_cox_auto:
        fields["box_cox"] = "auto"
    fields["fourier"] = [(terms.period, _optional(terms, "pairs")) for terms in message.fourier]
    if message.HasField("arima"):
        p, d, q, sp, sd, sq = (getattr(message.arima, name) for name in _ORDERS)
        method = decode_choice(pb.Method, message.arima.method)
        return ARIMA(
            (p, d, q), (sp, sd, sq), method=method, fixed=dict(message.arima.fixed), **fields
        )
    auto: Any = message.auto_arima
    fields |= {name: getattr(auto, f) for name, f in _AUTO_NUMBERS.items() if auto.HasField(f)}
    fields |= {
        name: decode_choice(enum, getattr(auto, name)) for name, enum in _AUTO_CHOICES.items()
    }
    return AutoARIMA(**fields)


def encode_outlook(outlook: Outlook) -> pb.ForecastOptions:
    return pb.ForecastOptions(
        horizon=outlook.horizon,
        levels=outlook.levels,
        intervals=encode_choice(pb.Intervals, outlook.intervals),
        bias_adjust=outlook.bias_adjust,
        floor=outlook.floor if math.isfinite(outlook.floor) else None,
        ceiling=outlook.ceiling if math.isfinite(outlook.ceiling) else None,
        simultaneous=outlook.simultaneous,
        seed=outlook.seed,
    )


def decode_outlook(message: pb.ForecastOptions, model: Model) -> Outlook:
    return Outlook.checked(
        model,
        message.horizon,
        list(message.levels),
        decode_choice(pb.Intervals, message.intervals),
        message.bias_adjust,
        _optional(message, "floor"),
        _optional(message, "ceiling"),
        message.simultaneous,
        message.seed,
    )
