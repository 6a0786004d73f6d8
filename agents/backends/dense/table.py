"""Dense tables: the best welfare for each key, a key being a net injection per step, in levels."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import add, sub

import numpy as np

from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats

Key = tuple[int, ...]


@dataclass(frozen=True)
class Box:
    """The keys from `low` to `high`, both included."""

    low: Key
    high: Key

    @classmethod
    def around(cls, key: Key) -> "Box":
        return cls(key, key)

    @property
    def shape(self) -> Key:
        return tuple([max(high - low + 1, 0) for low, high in zip(self.low, self.high, strict=True)])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def at(self, axis: int) -> "Box":
        return Box((self.low[axis],), (self.high[axis],))

    def __add__(self, other: "Box") -> "Box":
        """Every sum of a key from each."""
        return Box(tuple(map(add, self.low, other.low)), tuple(map(add, self.high, other.high)))

    def __sub__(self, other: "Box") -> "Box":
        """The keys that some key of `other` brings into this box."""
        return Box(tuple(map(sub, self.low, other.high)), tuple(map(sub, self.high, other.low)))

    def __and__(self, other: "Box") -> "Box":
        return Box(tuple(map(max, self.low, other.low)), tuple(map(min, self.high, other.high)))

    def within(self, outer: "Box") -> tuple[slice, ...]:
        """Where these keys lie in an array over `outer`."""
        starts = map(sub, self.low, outer.low)
        return tuple([slice(start, start + count) for start, count in zip(starts, self.shape, strict=True)])


class Table:
    """`values` has an axis per step. It is minus infinity at a key that cannot be reached."""

    def __init__(self, box: Box, values: Floats) -> None:
        self.box = box
        self._values = values

    @classmethod
    def at(cls, low: Iterable[int], values: Floats) -> "Table":
        low = tuple(low)
        return cls(Box(low, tuple([a + n - 1 for a, n in zip(low, values.shape, strict=True)])), values)

    @classmethod
    def unreachable(cls, box: Box) -> "Table":
        return cls(box, np.full(box.shape, -np.inf))

    @property
    def values(self) -> Floats:
        return self._values

    def reaches(self, key: Key) -> bool:
        return bool((self.part(Box.around(key)).values > -np.inf).any())

    def part(self, box: Box) -> "Table":
        """A view of the keys that `box` holds too."""
        shared = box & self.box
        return Table(shared, self.values[shared.within(self.box)])


def join_layout(left: Box, right: Box, out: Box) -> Ints:
    """For a kernel: the three shapes, then the offsets. left[i] and right[j] meet at out[i + j − offset]."""
    offsets = [low - a - b for low, a, b in zip(out.low, left.low, right.low, strict=True)]
    return np.array([left.shape, right.shape, out.shape, offsets], dtype=np.int64)


def best_split(
    left: Table, right: Table, key: Key, bonus: Callable[[int], Floats] | None = None
) -> tuple[Key, Key] | None:
    """The pair of keys that gives the join its value at `key`; of equals, the lowest left key.

    Joins keep no arg-max, since the VALUE phase needs it for few keys. `bonus(count)` is added to the pairs.
    """
    lows, ours, theirs = [], [], []
    for total, a, b, c, d in zip(
        key, left.box.low, left.box.high, right.box.low, right.box.high, strict=True
    ):
        low, high = max(a, total - d), min(b, total - c)
        if low > high:
            return None
        lows.append(low)
        ours.append(slice(low - a, high - a + 1))
        theirs.append(slice(total - low - c, total - high - c - 1 if total - high > c else None, -1))
    sums = left.values[tuple(ours)] + right.values[tuple(theirs)]
    scores = sums.ravel() + bonus(sums.size) if bonus else sums.ravel()
    best = int(scores.argmax())
    if scores[best] == -np.inf:
        return None
    for axis in reversed(range(len(lows))):
        best, place = divmod(best, sums.shape[axis])
        lows[axis] += place
    return tuple(lows), tuple(map(sub, key, lows))
