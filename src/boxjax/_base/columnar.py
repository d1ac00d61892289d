"""Many rows held as a few flat arrays, so that no work is done in Python for each series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

Array = np.ndarray[Any, Any]
Mask = Array | np.bool_  # NumPy's type for a reduction along one axis


def offsets_of(lengths: ArrayLike) -> Array:
    """Where each row starts, and where the last one ends."""
    offsets = np.zeros(np.size(lengths) + 1, np.int64)
    np.add.accumulate(np.asarray(lengths, np.int64), out=offsets[1:])
    return offsets


def within(lengths: Array, width: int) -> Array:
    """The mask (rows, width) of each row's first ``lengths`` places."""
    return np.arange(width, dtype=np.int32) < lengths.astype(np.int32)[:, None]


def is_whole(rows: Array, count: int) -> bool:
    """Whether these are all of ``count`` rows, in order."""
    return len(rows) == count and bool((rows == np.arange(count)).all())


def objects(items: Sequence[Any]) -> Array:
    """A 1-D object array, even of tuples."""
    return np.fromiter(items, object, len(items))


def texts(count: int, text: str = "") -> Array:
    """``count`` times the same string, in an array that takes strings of any length."""
    return np.full(count, text, object)


def groups(*keys: Mask) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Each distinct combination of small whole-number keys, with the rows that have it."""
    table = np.array(keys, np.int64)
    if table.shape[1] == 0:
        return
    if (table == table[:, :1]).all():
        yield tuple(table[:, 0].tolist()), np.arange(table.shape[1])
        return
    order = np.lexsort(table)
    changes = np.flatnonzero((np.diff(table[:, order], axis=1) != 0).any(axis=0)) + 1
    for rows in np.split(order, changes):
        yield tuple(table[:, rows[0]].tolist()), rows


@dataclass(frozen=True)
class Ragged:
    """Rows of different lengths: row i is ``values[offsets[i]:offsets[i + 1]]``."""

    values: Array
    offsets: Array

    @classmethod
    def of(cls, values: Array, lengths: ArrayLike) -> "Ragged":
        return cls(values, offsets_of(lengths))

    @classmethod
    def masked(cls, matrix: Array, mask: Array) -> "Ragged":
        """The elements of each ``matrix[i]`` where ``mask[i]`` holds."""
        return cls.of(matrix[mask], mask.sum(axis=tuple(range(1, mask.ndim))))

    @classmethod
    def empty(cls, count: int, dtype: type = np.float64) -> "Ragged":
        return cls(np.zeros(0, dtype), np.zeros(count + 1, np.int64))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Array:
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    @property
    def lengths(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def owners(self) -> Array:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @property
    def places(self) -> Array:
        """The position of each value within its row."""
        return np.arange(len(self.values)) - np.repeat(self.offsets[:-1], self.lengths)

    def like(self, values: Array) -> "Ragged":
        return Ragged(values, self.offsets)

    def reduce(self, operation: np.ufunc, empty: Any) -> Array:
        """Reduce each row; an empty one gives ``empty``."""
        result = np.full(len(self), empty, self.values.dtype)
        used = self.lengths > 0
        result[used] = operation.reduceat(self.values, self.offsets[:-1][used])
        return result

    def slices(self, starts: Array, lengths: Array) -> "Ragged":
        """New rows that begin at ``starts`` in the flat values."""
        if not self.values.size:
            offsets = offsets_of(lengths)
            return Ragged(
                np.zeros_like(self.values, shape=(offsets[-1], *self.values.shape[1:])), offsets
            )
        return Ragged.of(self.values.take(_runs(starts, lengths), axis=0), lengths)

    def take(self, rows: Array) -> "Ragged":
        starts = self.offsets[:-1][rows]
        return self.slices(starts, self.offsets[1:][rows] - starts)

    def indices(self, rows: Array) -> Array:
        """Where the values of these rows are."""
        return _runs(self.offsets[rows], self.offsets[rows + 1] - self.offsets[rows])

    def reversed(self) -> "Ragged":
        return self.like(self.values[self.offsets[1:][self.owners] - 1 - self.places])

    def unmask(self, mask: Array, fill: Any = 0) -> Array:
        """The inverse of `masked`."""
        matrix = np.full(mask.shape + self.values.shape[1:], fill, self.values.dtype)
        if self.values.size:
            matrix[mask] = self.values
        return matrix

    def dense(self, width: int | None = None, fill: Any = 0) -> Array:
        """The rows left-aligned in a matrix at least as wide as the longest."""
        lengths = self.lengths
        return self.unmask(
            within(lengths, lengths.max(initial=0) if width is None else width), fill
        )


def take(column: Any, rows: Array) -> Any:
    """Some rows of an array, a `Ragged` or a `Table`."""
    return column[rows] if isinstance(column, np.ndarray) else column.take(rows)


def join(parts: Sequence[Any]) -> Any:
    """Arrays, `Ragged`s or `Table`s, one after the other."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, Ragged):
        values = np.concatenate([part.values for part in parts])
        return Ragged.of(values, np.concatenate([part.lengths for part in parts]))
    if isinstance(first, Table):
        return replace(first, **{n: join([getattr(p, n) for p in parts]) for n in first.arrays()})
    return np.concatenate(parts)


def gather(pieces: Sequence[tuple[Array, Any]]) -> Any:
    """Put together pieces that each hold the given rows of a whole; a later piece wins."""
    size = max(int(rows.max(initial=-1)) for rows, _ in pieces) + 1
    winner = np.empty(size, np.int64)
    for i, (rows, _) in enumerate(pieces):
        winner[rows] = i
    kept = []
    for i, (rows, piece) in enumerate(pieces):
        if len(won := np.flatnonzero(winner[rows] == i)) == len(rows):
            kept.append((rows, piece))
        elif len(won):
            kept.append((rows[won], take(piece, won)))
    if len(kept) == 1 and is_whole(kept[0][0], size):
        return kept[0][1]
    return _placed([rows for rows, _ in kept], [piece for _, piece in kept], size)


def _placed(places: list[Array], parts: list[Any], size: int) -> Any:
    """Each part goes straight to its place, so that the whole is never held twice."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        whole = np.empty((size, *first.shape[1:]), np.result_type(*{x.dtype for x in parts}))
        for rows, part in zip(places, parts, strict=True):
            whole[rows] = part
        return whole
    if isinstance(first, Ragged):
        offsets = offsets_of(_placed(places, [x.lengths for x in parts], size))
        values = np.empty((offsets[-1], *first.values.shape[1:]), first.values.dtype)
        for rows, part in zip(places, parts, strict=True) if values.size else ():
            values[_runs(offsets[rows], part.lengths)] = part.values
        return Ragged(values, offsets)
    if isinstance(first, Nested):
        counts = _placed(places, [x.counts for x in parts], size)
        offsets = offsets_of(counts)
        inner = [_runs(offsets[rows], x.counts) for rows, x in zip(places, parts, strict=True)]
        return Nested(counts, _placed(inner, [x.items for x in parts], offsets[-1]))
    columns = {n: _placed(places, [getattr(x, n) for x in parts], size) for n in first.arrays()}
    return replace(first, **columns)


def _runs(starts: Array, lengths: Array) -> Array:
    """``lengths[i]`` consecutive indices from each of ``starts``."""
    offsets = offsets_of(lengths)
    indices = (starts - offsets[:-1]).repeat(lengths)
    indices += np.arange(offsets[-1])
    return indices


@dataclass(frozen=True)
class Table:
    """A dataclass whose arrays, `Ragged`s and `Table`s all have a row for the same things.

    Fields of any other type describe the whole and are carried along.
    """

    def arrays(self) -> dict[str, Any]:
        found = ((name, getattr(self, name)) for name in self.__dataclass_fields__)
        return {name: x for name, x in found if isinstance(x, (np.ndarray, Ragged, Table))}

    def __len__(self) -> int:
        columns = (getattr(self, name) for name in self.__dataclass_fields__)
        return len(next(x for x in columns if isinstance(x, (np.ndarray, Ragged, Table))))

    def take(self, rows: Array) -> Self:
        return replace(self, **{name: take(x, rows) for name, x in self.arrays().items()})

    def view(self, rows: Array) -> Self:
        """`take` for reading only: all the rows in order are the table itself, not a copy."""
        return self if is_whole(rows, len(self)) else self.take(rows)


@dataclass(frozen=True)
class Nested(Table):
    """Rows that each own a run of the rows of another table."""

    counts: Array
    items: Any

    @property
    def firsts(self) -> Array:
        return offsets_of(self.counts)[:-1]

    @property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def take(self, rows: Array) -> Self:
        index = _runs(self.firsts[rows], self.counts[rows])
        return replace(self, counts=self.counts[rows], items=self.items.take(index))
