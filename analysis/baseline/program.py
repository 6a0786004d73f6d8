"""A mixed-integer programme with a separable, concave objective, built a block at a time."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


@dataclass(frozen=True)
class Series:
    """A linear expression at each step: `constant`, plus each term's weight times its column."""

    constant: Floats
    steps: Ints
    columns: Ints
    weights: Floats

    @staticmethod
    def of(columns: Ints) -> "Series":
        """A column per step."""
        return Series(np.zeros(len(columns)), np.arange(len(columns)), columns, np.ones(len(columns)))

    @staticmethod
    def fixed(values: Floats) -> "Series":
        return Series(values, np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))

    @staticmethod
    def total(parts: Sequence["Series"]) -> "Series":
        return Series(
            np.sum([part.constant for part in parts], axis=0),
            np.concatenate([part.steps for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    def __add__(self, other: "Series | ArrayLike") -> "Series":
        if isinstance(other, Series):
            return Series.total([self, other])
        return Series(np.add(self.constant, other), self.steps, self.columns, self.weights)

    def __sub__(self, other: "Series") -> "Series":
        return self + other * -1

    def __mul__(self, factor: ArrayLike) -> "Series":
        by_step = np.asarray(factor, dtype=np.float64)
        weights = self.weights * (by_step[self.steps] if by_step.ndim else by_step)
        return Series(self.constant * by_step, self.steps, self.columns, weights)

    def previous(self, first: float | None) -> "Series":
        """Its value a step earlier. At step 1 that is `first`, or else the last step's."""
        steps, constant = (self.steps + 1) % len(self.constant), np.roll(self.constant, 1)
        if first is None:
            return Series(constant, steps, self.columns, self.weights)
        kept = steps > 0
        return Series(np.r_[first, constant[1:]], steps[kept], self.columns[kept], self.weights[kept])

    def summed(self) -> "Series":
        """Over the steps."""
        return Series(self.constant.sum(keepdims=True), self.steps * 0, self.columns, self.weights)

    def at(self, x: Floats) -> Floats:
        return self.constant + np.bincount(self.steps, self.weights * x[self.columns], len(self.constant))


class Program:
    """Maximises `offset` plus, for each column, gain · x − curvature · x²."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.column_count = 0
        self.row_count = 0
        self._columns: list[Floats] = [np.zeros((5, 0))]
        self._rows: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[Floats] = [np.zeros((3, 0))]

    def add_columns(
        self,
        gains: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        integer: bool = False,
        curvature: ArrayLike = 0,
    ) -> Ints:
        self._columns.append(_block(gains, lower, upper, integer, curvature))
        first, self.column_count = self.column_count, self.column_count + self._columns[-1].shape[1]
        return np.arange(first, self.column_count)

    def add_rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._rows.append(_block(lower, upper))
        first, self.row_count = self.row_count, self.row_count + self._rows[-1].shape[1]
        return np.arange(first, self.row_count)

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, weights: ArrayLike) -> None:
        """Entries at the same place add up."""
        self._entries.append(_block(rows, columns, weights))

    def constrain(self, series: Series, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """A row per step."""
        rows = self.add_rows(np.subtract(lower, series.constant), np.subtract(upper, series.constant))
        self.add_entries(rows[series.steps], series.columns, series.weights)
        return rows

    def add_at_most(self, smaller: Ints, larger: Ints) -> None:
        rows = self.add_rows(-np.inf, np.zeros(len(smaller)))
        self.add_entries(rows, smaller, 1)
        self.add_entries(rows, larger, -1)

    def copy(self) -> "Program":
        other = copy(self)
        other._columns, other._rows, other._entries = [*self._columns], [*self._rows], [*self._entries]
        return other

    def with_columns(self, columns: Floats) -> "Program":
        """A copy with other gains, bounds, integers or curvatures."""
        other = self.copy()
        other._columns = [columns]
        return other

    def columns(self) -> Floats:
        """[gain, lower, upper, integer or curvature; column]"""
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
        return starts.astype(np.int32), (places % max(self.column_count, 1)).astype(np.int32), summed


def _block(*parts: ArrayLike) -> Floats:
    return np.array(np.broadcast_arrays(*parts), dtype=np.float64).reshape(len(parts), -1)
