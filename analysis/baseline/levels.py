"""Generators and loads on the MW grid, each with its exact convex hull."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from deeds.analysis.baseline.program import Program, Series
from deeds.cases.errors import InputError
from deeds.cases.model import grid
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats, Generator, Load, Problem

MOST_LEVELS = 10_000_000
"""Over all units and steps. Each is a column, and HiGHS needs a few kB for one."""

_MANY_LEVELS = 1500
"""Levels in a step, past which a convex cost gets segments, as loads do, and no binaries."""


class NoLevelError(Exception):
    """A unit has no valid output, so the problem is infeasible without any search."""


@dataclass(frozen=True)
class Sum:
    """A level at one step: constant + weights · x[columns]"""

    constant: float
    columns: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros(0))


class Levels:
    """Adds units to a programme, and gives the level of each at every step."""

    def __init__(self, problem: Problem, program: Program) -> None:
        self._problem, self._program = problem, program
        self.fine = False
        """Whether some unit has very many levels in a step."""
        _require_room(problem)

    def add_generator(self, generator: Generator) -> Series:
        horizon, step = self._problem.horizon, self._problem.step_mw
        bands = grid.reachable_bands(generator, horizon, step)
        if not bands[0]:
            raise NoLevelError(
                f"generator {generator.id} can reach no allowed output on the {step:g} MW grid"
            )
        levels = [np.concatenate([np.arange(a, b + 1) for a, b in runs]) for runs in bands]
        values = [
            -weight * generator.at(t).cost(grid.megawatts(levels[t], step))
            for t, weight in enumerate(self._problem.weights)
        ]
        up, down = grid.ramp_levels(generator, step)
        convex = all(len(runs) == 1 for runs in bands) and all(map(_is_concave, values))
        if convex and max(map(len, levels)) > _MANY_LEVELS:
            sums = list(map(self._add_segments, levels, values))
            for before, after in pairwise(sums):
                change = after.constant - before.constant
                row = self._program.add_rows(-down - change, up - change)
                self._program.add_entries(row, after.columns, 1)
                self._program.add_entries(row, before.columns, -1)
        else:
            sums = list(map(self._add_ladder, levels, values))
            for earlier, later in pairwise(zip(levels, sums, strict=True)):
                self._add_ramp(*later, *earlier, up)
                self._add_ramp(*earlier, *later, down)
        return _series(sums)

    def add_load(self, load: Load) -> tuple[Series, Floats]:
        """With the MW that it is served off the grid."""
        step = self._problem.step_mw
        lowest, highest, fixed = grid.load_levels(load, step)
        sums = []
        for t, weight in enumerate(self._problem.weights):
            if lowest[t] > highest[t]:
                raise NoLevelError(f"load {load.id} has no level on the {step:g} MW grid at step {t + 1}")
            levels = np.arange(lowest[t], highest[t] + 1)
            values = weight * load.utility(grid.megawatts(levels, step) + fixed[t])
            sums.append((self._add_segments if _is_concave(values) else self._add_ladder)(levels, values))
        return _series(sums), fixed

    def _add_ladder(self, levels: Ints, values: Floats) -> Sum:
        """Ordered binaries, one for "at least this level" from the second level up."""
        self._program.offset += float(values[0])
        self.fine |= len(levels) > _MANY_LEVELS
        rungs = self._program.add_columns(np.diff(values), 0, 1, integer=True)
        self._program.add_at_most(rungs[1:], rungs[:-1])
        return Sum(float(levels[0]), rungs, np.diff(levels).astype(np.float64))

    def _add_ramp(self, levels: Ints, ladder: Sum, other_levels: Ints, other: Sum, ramp: int) -> None:
        """To be at a level or above, the unit must be within `ramp` below it at the other step."""
        needed = np.searchsorted(other_levels, levels[1:] - ramp)
        # Every reachable level has a neighbour within the ramp, so `needed` stays on the other ladder.
        self._program.add_at_most(ladder.columns[needed > 0], other.columns[needed[needed > 0] - 1])

    def _add_segments(self, levels: Ints, values: Floats) -> Sum:
        """One integer over continuous segments, which fill in order because the values are concave."""
        self._program.offset += float(values[0])
        self.fine |= len(levels) > _MANY_LEVELS
        if len(levels) == 1:
            return Sum(float(levels[0]))
        slopes = np.diff(values)
        corners = np.flatnonzero(np.diff(slopes, prepend=np.inf, append=-np.inf) < -_noise(values))
        widths = np.diff(corners)
        gains = np.diff(values[corners]) / widths
        program = self._program
        above = program.add_columns(0, 0, len(slopes), integer=True)
        if len(widths) > _MANY_LEVELS:
            # HiGHS's time grows with the square of a row's length, so here each segment is a short row.
            gain = program.add_columns(1, values.min() - values[0], values.max() - values[0], integer=False)
            rows = program.add_rows(-np.inf, values[corners[:-1]] - values[0] - gains * corners[:-1])
            program.add_entries(rows, gain, 1)
            program.add_entries(rows, above, -gains)
        else:
            row = program.add_rows(0, 0)
            program.add_entries(row, program.add_columns(gains, 0, widths, integer=False), 1)
            program.add_entries(row, above, -1)
        return Sum(float(levels[0]), above, np.ones(1))


def _series(sums: list[Sum]) -> Series:
    return Series(
        np.array([level.constant for level in sums], dtype=np.float64),
        np.repeat(np.arange(len(sums)), [len(level.columns) for level in sums]),
        np.concatenate([level.columns for level in sums]),
        np.concatenate([level.weights for level in sums]),
    )


def _noise(values: Floats) -> float:
    return 1e-14 * float(np.abs(values).max())


def _is_concave(values: Floats) -> bool:
    return bool((np.diff(values, 2) <= _noise(values)).all())


def _require_room(problem: Problem) -> None:
    step = problem.step_mw
    count = (
        sum(float((load.upper - load.lower).sum()) for load in filter(problem.on_grid, problem.loads)) / step
    )
    for generator in filter(problem.on_grid, problem.generators):
        count += sum(
            b - a for runs in grid.reachable_bands(generator, problem.horizon, step) for a, b in runs
        )
    if count > MOST_LEVELS:
        raise InputError(
            f"on a {step:g} MW grid the units have {count:,.0f} levels over all steps, and the baseline "
            f"takes at most {MOST_LEVELS:,}; use a coarser --step or a shorter horizon"
        )
