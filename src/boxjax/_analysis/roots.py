"""Lag polynomials ``1 + c B + ...`` of one process, by their inverse roots."""

import numpy as np

from boxjax._base.columnar import Array


def inverse_roots(polynomial: Array) -> Array:
    return np.roots(np.trim_zeros(polynomial, "b")).astype(complex)


def from_inverse_roots(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real


def stretched(polynomial: Array, period: int) -> Array:
    """The polynomial in ``B^period``."""
    result = np.zeros((len(polynomial) - 1) * period + 1)
    result[::period] = polynomial
    return result


def seasonal_inverse_roots(polynomial: Array, period: int) -> Array:
    """Those of `stretched`, without the rounding of a root finder of high degree."""
    turns = np.exp(2j * np.pi * np.arange(period) / period)
    roots = (inverse_roots(polynomial)[:, None] ** (1 / period) * turns).ravel()
    return np.where(np.abs(roots.imag) < 1e-12, roots.real, roots)


def reflected(polynomial: Array) -> tuple[Array, float]:
    """With every root outside the unit circle; and the old spectrum over the new."""
    roots = inverse_roots(polynomial)
    inside = np.abs(roots) > 1
    gain = float(np.prod(np.abs(roots[inside]) ** 2))
    roots[inside] = 1 / roots[inside].conj()
    return from_inverse_roots(roots) if inside.any() else polynomial, gain


def cancel(first: Array, second: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Pair off inverse roots within ``tolerance``: those paired, and those left of each."""
    ours, theirs, common = list(first), list(second), []
    while ours and theirs:
        distances = np.abs(np.subtract.outer(ours, theirs))
        i, j = np.unravel_index(distances.argmin(), distances.shape)
        if distances[i, j] > tolerance:
            break
        common.append((ours.pop(i) + theirs.pop(j)) / 2)
    return np.array(common, complex), np.array(ours, complex), np.array(theirs, complex)


def spectral_factor(acvf: Array) -> tuple[Array, float]:
    """The invertible MA polynomial and innovation variance with these autocovariances."""
    acvf = acvf[: np.flatnonzero(np.abs(acvf) > 1e-13 * acvf[0])[-1] + 1]
    roots = np.roots(np.concatenate([acvf[:0:-1], acvf]))
    polynomial = from_inverse_roots(roots[np.argsort(np.abs(roots))[: len(acvf) - 1]])
    return polynomial, float(acvf[0] / (polynomial @ polynomial))


def factor_table(roots: Array) -> dict[str, list]:
    """A row for each real root and each complex pair, nearest to the unit circle first."""
    roots = np.where(np.abs(roots.imag) < 1e-6, roots.real, roots)
    roots = roots[roots.imag >= 0]
    roots = roots[np.lexsort((np.abs(np.angle(roots)), -np.round(np.abs(roots), 10)))]
    factors = [from_inverse_roots(np.array([r, r.conjugate()] if r.imag else [r])) for r in roots]
    return {
        "factor": [_spelled(factor) for factor in factors],
        "root": [(1 / r).conjugate() for r in roots],
        "inverse_modulus": np.abs(roots).tolist(),
        "frequency": (np.abs(np.angle(roots)) / (2 * np.pi)).tolist(),
    }


def _spelled(factor: Array) -> str:
    terms = zip(factor[1:], ("B", "B^2"), strict=False)
    return "1" + "".join(f" {'-' if c < 0 else '+'} {abs(c):.3f}{power}" for c, power in terms)
