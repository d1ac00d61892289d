"""Box-Jenkins forecasting for thousands to millions of series at once.

Only the names in ``__all__`` are public. Importing the package imports no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from boxjax._api import fit
    from boxjax._client.client import Client
    from boxjax._results.fit import Fit
    from boxjax._results.forecast import Forecast
    from boxjax._results.series import SeriesFit
    from boxjax._specs import ARIMA, AutoARIMA

__version__ = "0.1.0"
__all__ = ["ARIMA", "AutoARIMA", "Client", "Fit", "Forecast", "SeriesFit", "fit"]

_HOMES = {
    "ARIMA": "_specs",
    "AutoARIMA": "_specs",
    "Client": "_client.client",
    "Fit": "_results.fit",
    "Forecast": "_results.forecast",
    "SeriesFit": "_results.series",
    "fit": "_api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'boxjax' has no attribute {name!r}")
    return getattr(import_module(f"boxjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
