"""Box-Jenkins forecasting for thousands to millions of series at once.

Only the names in ``__all__`` are public. Importing the package imports no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from boxjax import diagnose, errors, estimate, identify, plot, process
    from boxjax._api import backtest, fit, load
    from boxjax._client.asynchronous import AsyncClient
    from boxjax._client.client import Client
    from boxjax._results.backtest import Backtest
    from boxjax._results.fit import Fit
    from boxjax._results.forecast import Forecast
    from boxjax._results.series import SeriesFit
    from boxjax._specs import ARIMA, AutoARIMA

__version__ = "0.1.0"
__all__ = [
    "ARIMA",
    "AsyncClient",
    "AutoARIMA",
    "Backtest",
    "Client",
    "Fit",
    "Forecast",
    "SeriesFit",
    "backtest",
    "diagnose",
    "errors",
    "estimate",
    "fit",
    "identify",
    "load",
    "plot",
    "process",
]

_HOMES = {
    "ARIMA": "_specs",
    "AsyncClient": "_client.asynchronous",
    "AutoARIMA": "_specs",
    "Backtest": "_results.backtest",
    "Client": "_client.client",
    "Fit": "_results.fit",
    "Forecast": "_results.forecast",
    "SeriesFit": "_results.series",
    "backtest": "_api",
    "fit": "_api",
    "load": "_api",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'boxjax' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"boxjax.{name}")
    return getattr(import_module(f"boxjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
