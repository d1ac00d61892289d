"""ARMA processes with given coefficients: their algebra, their moments, and prediction.

Signs are R's: ``(1 - ar1 B - ...)(y - mean) = (1 + ma1 B + ...) e``. Frequencies are in cycles per
step, from 0 to 0.5.
"""

from boxjax._analysis.arma import ARMA, multiply_factors
from boxjax._analysis.prediction import (
    Innovations,
    Levinson,
    Prediction,
    durbin_levinson,
    innovations,
    predict,
)

__all__ = [
    "ARMA",
    "Innovations",
    "Levinson",
    "Prediction",
    "durbin_levinson",
    "innovations",
    "multiply_factors",
    "predict",
]
