"""Lag polynomials ``1 + c B + ...``, in rising powers, and their inverse roots. No JAX.

Inverse roots are complex. They stay finite when a coefficient vanishes, which roots do not.
"""

from typing import Any, NamedTuple

import numpy as np

from boxjax._base.columnar import Array, Floats

#: Multiply the AR, MA, seasonal AR and seasonal MA coefficients into the ``c`` of their polynomial.
SIGNS = -1, 1, -1, 1

_ROUNDING_OF_A_TURN = 1e-12  # the imaginary part that a real root gets by turning through pi
_ROUNDING_OF_A_DOUBLE_ROOT = 1e-6  # which a root finder splits into a complex pair
_NEGLIGIBLE_AUTOCORRELATION = 1e-13  # what rounding leaves of two that cancel
_MODULUS_DECIMALS = 10  # moduli that agree this far are equal, and are sorted by frequency


def inverse_roots(polynomial: Floats) -> Array:
    return np.roots(np.trim_zeros(polynomial, "b")).astype(complex)


def inverse_roots_of_rows(coefficients: Floats) -> Array:
    """Those of many polynomials of one order, from each one's ``c`` without the leading 1."""
    count, order = coefficients.shape
    if order < 2:
        return (-coefficients).astype(complex)
    companion = np.tile(np.eye(order, k=-1), (count, 1, 1))
    companion[:, 0] = -coefficients
    return np.linalg.eigvals(companion).astype(complex)


def from_inverse_roots(roots: Array) -> Floats:
    return np.atleast_1d(np.poly(roots)).real


def stretched(polynomial: Floats, period: int) -> Floats:
    """The same polynomial of ``B^period``, in powers of B."""
    in_single_steps = np.zeros((len(polynomial) - 1) * period + 1)
    in_single_steps[::period] = polynomial
    return in_single_steps


def stretched_roots(roots: Array, period: int) -> Array:
    """What `stretched` does to inverse roots. A root finder of that degree would be inexact."""
    turns = np.exp(2j * np.pi * np.arange(period) / period)
    around_the_circle = (roots[:, None] ** (1 / period) * turns).ravel()
    return _real_if_close(around_the_circle, _ROUNDING_OF_A_TURN)


def _real_if_close(roots: Array, tolerance: float) -> Array:
    return np.where(np.abs(roots.imag) < tolerance, roots.real, roots)


class Side(NamedTuple):
    """The AR or the MA side of a model's equation: ``ordinary(B) seasonal(B^period)``."""

    ordinary: Floats
    seasonal: Floats
    period: int

    @property
    def factors(self) -> tuple[Floats, Floats]:
        """Both in powers of B."""
        return self.ordinary, stretched(self.seasonal, self.period)

    @property
    def whole(self) -> Floats:
        return np.convolve(*self.factors)

    @property
    def inverse_roots(self) -> Array:
        seasonal = stretched_roots(inverse_roots(self.seasonal), self.period)
        return np.concatenate([inverse_roots(self.ordinary), seasonal])


def reflected(polynomial: Floats) -> tuple[Floats, float]:
    """With no root inside the unit circle; and the old squared gain over the new."""
    roots = inverse_roots(polynomial)
    is_inside = np.abs(roots) > 1
    if not is_inside.any():
        return polynomial, 1.0
    gain = float(np.prod(np.abs(roots[is_inside]) ** 2))
    roots[is_inside] = 1 / roots[is_inside].conj()
    return from_inverse_roots(roots), gain


class Cancellation(NamedTuple):
    """The inverse roots that both sides have, and those that are left of each."""

    common: Array
    ar: Array
    ma: Array


def cancel(ar: Side, ma: Side, tolerance: float) -> Cancellation:
    """Pair off inverse roots within ``tolerance`` of each other, the closest first."""
    of_ar = list(ar.inverse_roots)
    of_ma = list(ma.inverse_roots)
    common = []
    while of_ar and of_ma:
        distances = np.abs(np.subtract.outer(of_ar, of_ma))
        in_ar, in_ma = np.unravel_index(distances.argmin(), distances.shape)
        if distances[in_ar, in_ma] > tolerance:
            break
        common.append((of_ar.pop(in_ar) + of_ma.pop(in_ma)) / 2)
    return Cancellation(*(np.array(roots, complex) for roots in (common, of_ar, of_ma)))


def spectral_factor(acvf: Floats) -> tuple[Floats, float]:
    """The invertible MA polynomial and the innovation variance with these autocovariances."""
    order = np.flatnonzero(np.abs(acvf) > _NEGLIGIBLE_AUTOCORRELATION * acvf[0])[-1]
    acvf = acvf[: order + 1]
    # The generating function has each root of the polynomial, and also its reciprocal.
    roots = np.roots(np.concatenate([acvf[:0:-1], acvf]))
    polynomial = from_inverse_roots(roots[np.argsort(np.abs(roots))[:order]])
    return polynomial, float(acvf[0] / (polynomial @ polynomial))


def factor_table(roots: Array) -> dict[str, list[Any]]:
    """A row for each real inverse root and each complex pair, the largest modulus first."""
    roots = _real_if_close(roots, _ROUNDING_OF_A_DOUBLE_ROOT)
    roots = roots[roots.imag >= 0]
    modulus = np.abs(roots)
    angle = np.abs(np.angle(roots))
    order = np.lexsort((angle, -np.round(modulus, _MODULUS_DECIMALS)))
    return {
        "factor": [_spelled_factor(root) for root in roots[order]],
        "root": [(1 / root).conjugate() for root in roots[order]],
        "inverse_modulus": modulus[order].tolist(),
        "frequency": (angle[order] / (2 * np.pi)).tolist(),
    }


def _spelled_factor(root: complex) -> str:
    """The real factor with this inverse root, as in "1 - 1.599B + 0.947B^2"."""
    factor = from_inverse_roots(np.array([root, root.conjugate()] if root.imag else [root]))
    text = "1"
    for coefficient, power in zip(factor[1:], ("B", "B^2"), strict=False):
        sign = "-" if coefficient < 0 else "+"
        text += f" {sign} {abs(coefficient):.3f}{power}"
    return text
