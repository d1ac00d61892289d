"""Arrays to and from repeated fields."""

import math
from typing import Any, TypeVar

import numpy as np

from boxjax._base.checks import require
from boxjax._base.columnar import Array, Ints, Ragged, Texts, objects

Message = TypeVar("Message")

_LENGTH_DELIMITED = 2  # protobuf's wire type of a packed field


def filled(message: Message, **fields: Array) -> Message:
    """The message, with each array flattened into the repeated field of its name."""
    for name, values in fields.items():
        if values.dtype != np.float64:
            getattr(message, name).extend(values.ravel().tolist())
        elif values.size:
            _merge_doubles(message, name, values)
    return message


def _merge_doubles(message: Any, name: str, values: Array) -> None:
    """Packed doubles are their own bytes. Parsing those is far quicker than appending each."""
    tag = message.DESCRIPTOR.fields_by_name[name].number << 3 | _LENGTH_DELIMITED
    content = values.astype("<f8").tobytes()
    message.MergeFromString(_varint(tag) + _varint(len(content)) + content)


def _varint(value: int) -> bytes:
    """Seven bits to a byte, the lowest first. The eighth says that more follow."""
    rest, lowest = divmod(value, 128)
    return bytes([lowest + 128]) + _varint(rest) if rest else bytes([lowest])


def read(message: Any, name: str, dtype: type, *shape: int) -> Array:
    """A repeated field, which must fill ``shape`` exactly if one is given."""
    field = getattr(message, name)
    shape = shape or (len(field),)
    size = math.prod(shape)
    require(
        len(field) == size,
        f"{message.DESCRIPTOR.name}.{name} has {len(field):,} entries, not {size:,}",
    )
    values = objects(field) if dtype is object else np.array(field, dtype)
    return values.reshape(shape)


def read_ragged(message: Any, name: str, dtype: type, lengths: Ints) -> Ragged:
    return Ragged.of(read(message, name, dtype, int(lengths.sum())), lengths)


def spelled(ids: Array) -> Texts:
    """Ids as valid text. Rows are matched by position, so the caller keeps the real ids."""
    return objects([str(each).encode(errors="replace").decode() for each in ids.tolist()])
