"""Coefficients with their names, standard errors and tests."""

import numpy as np

from boxjax._base.columnar import Array, Ragged, objects
from boxjax._model.fitted import ARMA_ORDERS, Components, Terms
from boxjax._model.specs import ARMA_NAMES


def estimates(best: Components, terms: Terms) -> tuple[Array, Array, Array]:
    """The row, name and value of every coefficient: by row, ARMA before regression."""
    orders = best.orders[:, ARMA_ORDERS]
    width = orders.max(initial=0)
    _, part, place = np.nonzero(np.arange(width) < orders[:, :, None])
    arma_names = objects([f"{name}{i + 1}" for name in ARMA_NAMES for i in range(width)])
    distinct, which = np.unique(best.terms.values, return_inverse=True)
    term_names = objects([terms.name(term) for term in distinct.tolist()])
    rows = np.concatenate([best.arma.owners, best.beta.owners])
    order = np.argsort(rows, kind="stable")
    names = np.concatenate([arma_names[part * width + place], term_names[which]])
    return rows[order], names[order], np.concatenate([best.arma.values, best.beta.values])[order]


def table(
    best: Components, terms: Terms, covariance: Ragged, level: float
) -> tuple[Array, dict[str, Array]]:
    """Each coefficient's row, and the columns of the coefficient table."""
    from scipy.special import ndtr, ndtri

    rows, names, values = estimates(best, terms)
    count = best.held.lengths
    diagonal = covariance.offsets[rows] + Ragged.of(rows, count).places * (count[rows] + 1)
    with np.errstate(all="ignore"):
        se = np.where(best.held.values, np.nan, np.sqrt(covariance.values[diagonal]))
        z = values / se
    margin = ndtri(0.5 + level / 200) * se
    return rows, {
        "term": names,
        "estimate": values,
        "se": se,
        "z": z,
        "p": 2 * ndtr(-np.abs(z)),
        "lower": values - margin,
        "upper": values + margin,
    }
