"""An information criterion for every p and q."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, gather
from boxjax._estimation.block import Block, Log, blank_log
from boxjax._estimation.fallbacks import Plan
from boxjax._estimation.fixed import fit_plan
from boxjax._estimation.optimise import Settings
from boxjax._model.fitted import Components, criterion, terms_of
from boxjax._model.specs import ARIMA


def scores(block: Block, largest: ARIMA, name: str, log: Log) -> Array:
    """The criterion (series, p, q); NaN for a model that the series cannot carry."""
    most_p, d, most_q = largest.order
    settings = replace(Settings.of(largest), least_order=max(most_p, most_q, 1), least_columns=2)
    terms = np.tile(terms_of(largest, block.terms), (len(block), 1))
    found = np.full((len(block), most_p + 1, most_q + 1), np.nan)
    latest: dict[int, Components] = {}
    for p, q in np.ndindex(found.shape[1:]):
        wanted = (p, d, q, *largest.seasonal_order)
        plan = Plan(np.tile(wanted, (len(block), 1)), terms[:, 0] >= 0, terms[:, 1:].copy())
        nested = [latest[column] for column in (q, q - 1) if column in latest]
        start = _better(nested[0], nested[-1]) if nested else None
        latest[q] = parts = fit_plan(block, plan, settings, blank_log(len(block)), start).components
        score = criterion(name, parts.loglik, parts.parameter_count, parts.nobs)
        found[:, p, q] = np.where((parts.orders == wanted).all(axis=1), score, np.nan)
    log.note(
        np.isnan(found).any(axis=(1, 2)), "the series is too short or too regular for some models"
    )
    return found


def _better(first: Components, second: Components) -> Components:
    rows = np.flatnonzero(second.loglik > first.loglik)
    return gather([(np.arange(len(first)), first), (rows, second.take(rows))])


def ranked(score: Array, size: Array) -> dict[str, Array]:
    """For scores (series, models) of models with ``size`` coefficients."""
    with np.errstate(invalid="ignore"):
        delta = score - np.fmin.reduce(score, axis=1, keepdims=True)
    rank = np.argsort(np.argsort(score, axis=1, kind="stable"), axis=1) + 1.0
    preference = np.where(delta <= 2, size + delta / 3, np.inf)
    simplest = (np.arange(score.shape[1]) == preference.argmin(axis=1)[:, None]) & (delta <= 2)
    return {
        "score": score,
        "delta": delta,
        "rank": np.where(np.isnan(score), np.nan, rank),
        "simplest": simplest,
    }
