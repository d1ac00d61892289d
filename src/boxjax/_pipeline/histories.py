"""A block's predictions, laid beside the values of the panel that it came from."""

import numpy as np

from boxjax._base.columnar import Floats, Ints, Ragged, within
from boxjax._estimation import transforms
from boxjax._estimation.block import Block
from boxjax._estimation.finishing import BlockFit
from boxjax._model.results import History


def history_of(block: Block, fit: BlockFit, skipped: Ints) -> History:
    """``skipped`` counts the leading gaps of each series that the block has left out."""
    inside = within(block.length, block.capacity)
    lengths = skipped + block.length

    def beside_the_values(matrix: Floats) -> Ragged:
        if not skipped.any():
            return Ragged.of(matrix[inside], lengths)
        rows = Ragged.full(lengths, np.nan)
        rows.values[rows.places >= skipped[rows.owners]] = matrix[inside]
        return rows

    return History(
        fitted=beside_the_values(transforms.inverse(fit.predictions, block.box_cox)),
        residuals=beside_the_values(block.values - fit.predictions),
        variances=beside_the_values(fit.variances),
    )
