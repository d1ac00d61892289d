"""Arrays to and from repeated fields."""

from typing import Any, TypeVar

import numpy as np

from boxjax._base.columnar import Array, Ragged, objects
from boxjax._model.validation import require

M = TypeVar("M")


def filled(message: M, **fields: Array) -> M:
    """The message, with each array flattened into the repeated field of its name."""
    target: Any = message
    for name, values in fields.items():
        if values.dtype != np.float64:
            getattr(message, name).extend(values.ravel().tolist())
        elif values.size:
            # Packed doubles are their own bytes. Parsing those is far quicker than appending each.
            number, content = (
                target.DESCRIPTOR.fields_by_name[name].number,
                values.astype("<f8").tobytes(),
            )
            target.MergeFromString(_varint(number << 3 | 2) + _varint(len(content)) + content)
    return message


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def read(message: Any, name: str, dtype: type, *shape: int) -> Array:
    """A repeated field, which must fill ``shape`` exactly if one is given."""
    field = getattr(message, name)
    size = int(np.prod(shape, dtype=object)) if shape else len(field)
    require(
        len(field) == size,
        f"{message.DESCRIPTOR.name}.{name} has {len(field):,} entries, not {size:,}",
    )
    values = objects(field) if dtype is object else np.array(field, dtype)
    return values.reshape(shape) if shape else values


def read_ragged(message: Any, name: str, dtype: type, lengths: Array) -> Ragged:
    return Ragged.of(read(message, name, dtype, int(lengths.sum())), lengths)


def spelled(ids: Array) -> Array:
    """Ids as valid text."""
    return objects([str(name).encode(errors="replace").decode() for name in ids.tolist()])
