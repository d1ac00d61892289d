"""Regressors that hold labels, such as categories or text, and the dummies that stand for them."""

from collections.abc import Mapping, Sequence

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base import limits
from boxjax._base.checks import listed
from boxjax._base.columnar import Floats, Ints, Texts
from boxjax._base.errors import UsageError
from boxjax._data import frames
from boxjax._data.frames import Frame, FrameColumn
from boxjax._data.number_cells import first_of_each_series, holds_labels, quoted
from boxjax._data.number_text import is_missing
from boxjax._data.regressor_names import Names, checked_names

#: For each regressor that holds labels, all of them in alphabetical order.
Labels = Mapping[str, Sequence[str]]


def labels_in(frame: Frame, columns: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The labels of those of the columns that are categories, or text that is not numbers."""
    labels: dict[str, tuple[str, ...]] = {}
    for name in columns:
        if name not in frame.columns or frame.schema[name].is_numeric():
            continue
        is_categorical = frame.schema[name] in (nw.Categorical, nw.Enum)
        if is_categorical or frames.is_text(frames.to_arrow(frame[name])):
            labels |= labels_among(name, _as_text(frame[name]).unique(), is_categorical)
    return labels


def labels_among(
    name: str, distinct: pa.Array, is_categorical: bool = False
) -> dict[str, tuple[str, ...]]:
    """The entry of one column, given its distinct cells; or nothing, if they are numbers."""
    if not (is_categorical or holds_labels(distinct)):
        return {}
    labels = sorted(cell for cell in distinct.to_pylist() if cell and not _is_blank(cell))
    if len(labels) > limits.REGRESSORS:
        raise UsageError(
            f"The regressor {name!r} has {len(labels):,} different labels, such as "
            f"{listed(labels, 3)}, and the limit is {limits.REGRESSORS}. Group them, or leave it "
            "out."
        )
    return {name: tuple(labels)} if labels else {}


def _is_blank(cell: str) -> bool:
    """As a label, a word such as "none" or a dash says something: no promotion, for one."""
    return cell.casefold() in ("nan", "null", "#n/a") and is_missing(cell)


def dummy_names(column: str, labels: Sequence[str]) -> list[str]:
    """The first label has no dummy, since the others are measured against it."""
    return [f"{column}={label}" for label in labels[1:] or labels]


def regressor_names(columns: Sequence[str], labels: Labels) -> Names:
    """The regressors that the columns become."""
    names = [dummy_names(name, labels[name]) if name in labels else [name] for name in columns]
    return checked_names(tuple(name for of_column in names for name in of_column))


def regressor_columns(names: Names, labels: Labels) -> Names:
    """The inverse of `regressor_names`."""
    column_of = {dummy: name for name in labels for dummy in dummy_names(name, labels[name])}
    return tuple(dict.fromkeys(column_of.get(name, name) for name in names))


def read_dummies(
    column: FrameColumn, labels: Sequence[str], series: Ints, problems: Texts
) -> Floats:
    """The dummies (rows, labels - 1), NaN for an empty cell. An unseen label is a problem."""
    encoded = _as_text(column).fill_null("").dictionary_encode()
    cells = encoded.dictionary.to_pylist()
    which = encoded.indices.to_numpy()
    is_known = np.array([cell in labels for cell in cells], bool)
    is_unseen = ~is_known & np.array([bool(cell) and not _is_blank(cell) for cell in cells], bool)
    for row in first_of_each_series(np.flatnonzero(is_unseen[which]), series):
        problems[series[row]] = (
            f"{quoted(cells[which[row]])} in column {column.name!r} is a label that the models "
            f"have not seen; use one of {listed(labels)}, or fit again with rows that have it"
        )
    with_dummies = np.array(labels[1:] or labels, object)
    dummies = np.array(cells, object)[:, None] == with_dummies
    return np.where(is_known[:, None], dummies, np.nan)[which]


def _as_text(column: FrameColumn) -> pa.Array:
    return pc.utf8_trim_whitespace(frames.to_arrow(column).cast(pa.large_string()))
