"""Models that fitted without any error, and the new observations that depart from them.

A constant, a single observation and an exact pattern leave no variance to estimate. From its first
error on, such a member follows the series' level, and takes its variance from the errors since.
It is known by having no likelihood, and its ``nobs`` then counts those errors.
"""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Bools, Floats, Ragged, Texts, objects, overlay
from boxjax._engine.engine import Engine
from boxjax._estimation import fallbacks, filtering
from boxjax._estimation.block import Block
from boxjax._estimation.filtering import Filtered
from boxjax._model.fitted import FittedModels, Members
from boxjax._model.status import Status

_ROUNDING = 1e-10  # of the sizes that make up a prediction: a smaller error is none
_DEPARTED = (
    "the new observations no longer follow the fitted model, so the forecast follows the latest "
    "values; fit the series again"
)
_CLAIMS = fallbacks.SINGLE, fallbacks.CONSTANT, fallbacks.EXACT_PATTERN, fallbacks.EXACT_FIT
_WALK_STATE_SIZE = 2
_WALK_GENERATORS = 1.0, 0.0, 0.0, 0.0  # a unit gain and no change, by rows


def followed(
    engine: Engine, before: Members, after: Filtered, block: Block
) -> tuple[Members, Filtered]:
    """The members before and after the block, with those changed that it has departed from."""
    was_exact = np.isnan(before.loglik) & (before.orders.arma_count == 0)
    rows = np.flatnonzero(was_exact & (block.count > 0))
    if not len(rows):
        return before, after
    start = before.take(rows)
    end = after.take(rows)
    block = block.take(rows)

    is_error = np.abs(block.values - end.predictions) > _ROUNDING * _sizes(start, block)
    has_departed = np.logical_or.accumulate(is_error, axis=1) | (start.sigma2 > 0)[:, None]

    # Differences follow a new level by themselves. A model without any needs one.
    stuck = np.flatnonzero(has_departed[:, -1] & (start.orders.differences == 0))
    if len(stuck):
        walks = _as_random_walks(start.take(stuck))
        walked = filtering.run_filter(engine, walks, block.take(stuck), fresh=False)
        # The walk begins at the departure, so gaps before that add nothing to its first variance.
        was_walking = np.pad(has_departed[stuck, :-1], [(0, 0), (1, 0)])
        walked = replace(walked, variances=np.where(was_walking, walked.variances, 1))
        start = overlay(start, stuck, walks)
        end = overlay(end, stuck, walked)

    end = replace(end, members=_with_variance(end, block, has_departed & block.observed))
    return overlay(before, rows, start), overlay(after, rows, end)


def _sizes(members: Members, block: Block) -> Floats:
    """How large the numbers are that each prediction (rows, capacity) is summed from."""
    terms = members.terms
    effects = block.design(terms) * members.beta.unmask(terms.present)[:, :, None]
    remembered = np.abs(members.residual_state.dense()).max(axis=1) + np.abs(members.centre)
    so_far = np.fmax.accumulate(np.abs(block.values), axis=1)
    return np.abs(effects).sum(axis=1) + remembered[:, None] + so_far


def _as_random_walks(members: Members) -> Members:
    """Random walks about the same regressions, which so far have left nothing unexplained."""
    count = len(members)
    return replace(
        members,
        orders=members.orders.replacing(d=np.ones(count, np.int64)),
        beta_root=members.beta_root.like(np.zeros_like(members.beta_root.values)),
        state=Ragged.full(_WALK_STATE_SIZE * (members.term_count + 1), 0.0),
        covariance=Ragged.from_rows(np.tile(_WALK_GENERATORS, (count, 1))),
        dense=np.zeros(count, bool),
        **Members.nothing_to_resume(count),
    )


def _with_variance(filtered: Filtered, block: Block, is_counted: Bools) -> Members:
    """The members, with the mean square of all their errors since the departure."""
    members = filtered.members
    squares = (block.values - filtered.predictions) ** 2 / filtered.variances
    earlier_count = np.where(members.sigma2 > 0, members.nobs, 0)
    earlier_sum = np.nan_to_num(members.sigma2) * earlier_count
    count = earlier_count + is_counted.sum(axis=1)
    total = earlier_sum + np.where(is_counted, squares, 0).sum(axis=1)
    return replace(
        members,
        sigma2=total / np.maximum(count, 1),
        nobs=np.where(count > 0, count, members.nobs),
    )


def with_true_reasons(before: FittedModels, after: FittedModels) -> FittedModels:
    """The models after an update, without the claims of their fit that it has disproved."""
    old_variance = before.members.items.sigma2[before.members.firsts]
    new_variance = after.members.items.sigma2[after.members.firsts]
    has_departed = ~(old_variance > 0) & (new_variance > 0)
    has_repeated = np.isnan(old_variance) & (new_variance == 0)
    if not (has_departed | has_repeated).any():
        return after
    reason = after.fit_reason.copy()
    reason[has_departed] = _claiming(reason[has_departed], _DEPARTED)
    reason[has_repeated] = _claiming(reason[has_repeated], fallbacks.CONSTANT)
    status = np.where(has_departed | has_repeated, Status.FALLBACK, after.fit_status)
    return replace(after, fit_status=status, fit_reason=reason)


def _claiming(reasons: Texts, claim: str) -> Texts:
    """The reasons, with this claim in place of any that the fit was perfect."""
    distinct, which = np.unique(reasons, return_inverse=True)
    kept = ([part for part in each.split("; ") if part not in ("", *_CLAIMS)] for each in distinct)
    return objects(["; ".join([*parts, claim]) for parts in kept])[which]
