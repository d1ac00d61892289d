"""cuML's ``ARIMA`` and ``AutoARIMA``, for programs written against them.

Series are in columns, and results are NumPy arrays. An option that cannot be honoured raises
`ValueError`. docs/switching.md lists the differences.
"""

from boxjax.compat._cuml.arima import ARIMA
from boxjax.compat._cuml.auto_arima import AutoARIMA

__all__ = ["ARIMA", "AutoARIMA"]
