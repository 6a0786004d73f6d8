"""A mixed-integer programme, built a block of columns or rows at a time."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


@dataclass(frozen=True)
class Sum:
    """constant + weights · x[columns]"""

    constant: float
    columns: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    def at(self, x: Floats) -> float:
        return self.constant + float(self.weights @ x[self.columns])


class Program:
    """Maximises `offset` plus the columns' gains."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.column_count = 0
        self.row_count = 0
        self._columns: list[Floats] = [np.zeros((4, 0))]
        self._rows: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[Floats] = [np.zeros((3, 0))]

    def add_columns(self, gains: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, integer: bool) -> Ints:
        self._columns.append(_block(gains, lower, upper, integer))
        first, self.column_count = self.column_count, self.column_count + self._columns[-1].shape[1]
        return np.arange(first, self.column_count)

    def add_rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._rows.append(_block(lower, upper))
        first, self.row_count = self.row_count, self.row_count + self._rows[-1].shape[1]
        return np.arange(first, self.row_count)

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, weights: ArrayLike) -> None:
        """Entries at the same place add up."""
        self._entries.append(_block(rows, columns, weights))

    def add_at_most(self, smaller: Ints, larger: Ints) -> None:
        rows = self.add_rows(-np.inf, np.zeros(len(smaller)))
        self.add_entries(rows, smaller, 1)
        self.add_entries(rows, larger, -1)

    def columns(self) -> Floats:
        """[gain, lower, upper or integer; column]"""
        return np.concatenate(self._columns, axis=1)

    def rows(self) -> Floats:
        """[lower or upper; row]"""
        return np.concatenate(self._rows, axis=1)

    def matrix(self) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
        """Compressed by row: each row's start, then the entries' columns and weights."""
        rows, columns, weights = np.concatenate(self._entries, axis=1)
        keys = rows.astype(np.int64) * self.column_count + columns.astype(np.int64)
        places, place_of = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(places, np.arange(self.row_count + 1) * self.column_count)
        summed = np.bincount(place_of, weights, len(places)).astype(np.float64)
        return starts.astype(np.int32), (places % self.column_count).astype(np.int32), summed


def _block(*parts: ArrayLike) -> Floats:
    return np.array(np.broadcast_arrays(*parts), dtype=np.float64).reshape(len(parts), -1)
