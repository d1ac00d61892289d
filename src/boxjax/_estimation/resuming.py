"""The filter's state at a series' last observation, kept where empty steps follow it.

Forecasts start from the state after those steps. An update that has values for them goes back.
"""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Bools, Ints, Ragged, overlay
from boxjax._engine.engine import Engine
from boxjax._estimation import filtering
from boxjax._estimation.block import Block
from boxjax._model.fitted import Members


def remembering(
    engine: Engine, before: Members, after: Members, block: Block, series: Ints, fresh: bool
) -> Members:
    """``after``, with the state at the last observation wherever the block ends in empty steps.

    Args:
        engine, fresh: As in `run_filter`.
        before, after: The members on either side of the block.
        block, series: Member i has taken in row ``series[i]``.
    """
    length = block.length[series]
    is_empty = block.count[series] == 0
    span = np.where(is_empty, 0, block.span[series])
    if not (before.empty_steps.any() or (span < length).any()):
        return after

    # A block without observations only lengthens a run of empty steps that had already begun.
    last = rewound(before, is_empty)
    empty_steps = length - span + np.where(is_empty, before.empty_steps, 0)
    rows = np.flatnonzero(~is_empty & (empty_steps > 0))
    if len(rows):
        observed_part = replace(block.take(series[rows]), length=span[rows])
        moved = filtering.run_filter(engine, before.take(rows), observed_part, fresh)
        last = overlay(last, rows, moved.members)

    is_kept = empty_steps > 0
    return replace(
        after,
        empty_steps=empty_steps,
        resume_state=_only(last.state, is_kept),
        resume_covariance=_only(last.covariance, is_kept),
        resume_dense=last.dense & is_kept,
    )


def rewound(members: Members, where: Bools) -> Members:
    """The members, with some as they were at their last observation."""
    rows = np.flatnonzero(where & (members.empty_steps > 0))
    if not len(rows):
        return members
    later = members.take(rows)
    earlier = replace(
        later,
        state=later.resume_state,
        covariance=later.resume_covariance,
        dense=later.resume_dense,
        **Members.nothing_to_resume(len(rows)),
    )
    return overlay(members, rows, earlier)


def _only(rows: Ragged, is_kept: Bools) -> Ragged:
    return rows.heads(rows.lengths * is_kept)
