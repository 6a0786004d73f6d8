"""Joins a list of tables, one after another, and later splits a key of the result among them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import add, sub

import numpy as np

from deeds.agents.backends.dense.table import Box, Key, Table, best_split
from deeds.agents.backends.interface import Backend
from deeds.cases.model.problem import Floats

SCRAMBLE = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class Balance:
    """Per step, how far the balanced network stands above its least injection, and below its most."""

    rise: Key
    fall: Key

    def prune(self, reach: Box) -> Box:
        """The keys that the rest of the network can cancel, of a part that can reach all of `reach`."""
        return reach & Box(tuple(map(sub, reach.high, self.fall)), tuple(map(add, reach.low, self.rise)))

    def at(self, axis: int) -> "Balance":
        return Balance((self.rise[axis],), (self.fall[axis],))


class Dither:
    """Bonuses from 0 to `tolerance` that look random, and are the same on every machine."""

    def __init__(self, tolerance: float, *seeds: int) -> None:
        self._tolerance, self._state = tolerance, 0
        for seed in seeds:
            self._state = (self._state + seed) * SCRAMBLE % 2**64

    def __call__(self, count: int) -> Floats:
        self._state = (self._state * SCRAMBLE + 1) % 2**64
        noise = _noise()[self._state >> 52 :]
        return self._tolerance * (noise[:count] if count <= len(noise) else np.resize(noise, count))


@functools.cache
def _noise() -> Floats:
    bits = np.arange(1, 2**13, dtype=np.uint64) * np.uint64(SCRAMBLE)
    return np.asarray((bits ^ bits >> np.uint64(32)) * np.uint64(SCRAMBLE), dtype=np.float64) / 2.0**64


class Chain:
    """Every size is known from the parts' reaches, before any table exists."""

    def __init__(self, reaches: Sequence[Box], balance: Balance, *, closing: bool = False) -> None:
        """A `closing` chain covers the whole network, so its last join is needed at one key alone."""
        self.parts = [balance.prune(reach) for reach in reaches]
        # Small tables go into the largest one by one: joined first, they would make a second large one.
        self._order = sorted(range(len(reaches)), key=lambda part: -self.parts[part].size)
        if closing:
            self._order = self._order[1:] + self._order[:1]
        self.sums = [balance.prune(total) for total in accumulate(reaches[part] for part in self._order)]
        self._closing = closing
        self._tables: list[Table] = []
        self._joined: list[Table] = []

    @property
    def boxes(self) -> list[Box]:
        """Of all the tables that it holds until `release`."""
        return self.parts + self.sums[1:]

    def join(self, backend: Backend, tables: Sequence[Table]) -> Table | None:
        """The join of all, if there are any. A closing chain stops short of it."""
        self._tables = [tables[part] for part in self._order]
        self._joined = self._tables[:1]
        for table, box in list(zip(self._tables, self.sums, strict=True))[1 : -1 if self._closing else None]:
            self._joined.append(backend.join_tables(self._joined[-1], table, box))
        return self._joined[-1] if self._joined and not self._closing else None

    def release(self) -> None:
        self._tables, self._joined = [], []

    def split(self, key: Key, dither: Dither | None) -> list[Key] | None:
        """Each part's key, or None if `key` cannot be reached."""
        tables, joined = self._tables, self._joined
        keys = [key] * len(tables)
        for place in range(len(tables) - 1, 0, -1):
            if (pair := best_split(joined[place - 1], tables[place], key, dither)) is None:
                return None
            key, keys[self._order[place]] = pair
        if tables:
            keys[self._order[0]] = key
        return None if len(tables) == 1 and not tables[0].reaches(key) else keys
