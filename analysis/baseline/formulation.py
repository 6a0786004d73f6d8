"""The whole problem as one MILP, in which each unit has its exact convex hull."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from deeds.analysis.baseline.program import Program, Sum
from deeds.analysis.result import Schedule
from deeds.cases.errors import InputError
from deeds.cases.model import grid
from deeds.cases.model.grid import Ints
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Generator, Load, Problem

MOST_LEVELS = 10_000_000
"""Over all units and steps. Each is a column, and HiGHS needs a few kB for one."""

_MANY_LEVELS = 1500
"""Levels in a step, past which a convex cost gets segments, as loads do, and no binaries."""


class NoLevelError(Exception):
    """A unit has no valid output, so the problem is infeasible without any search."""


@dataclass(frozen=True)
class _Unit:
    """Per step, MW = level · step_mw + fixed."""

    levels: list[Sum]
    fixed: Floats


class Formulation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.program = Program()
        self.fine = False
        """Whether some unit has very many levels in a step."""
        _require_room(problem)
        self._generators = {unit.id: self._add_generator(unit) for unit in problem.generators}
        self._loads = {unit.id: self._add_load(unit) for unit in problem.loads}
        self._add_network()

    def schedule(self, solution: Floats) -> Schedule:
        x = np.round(solution)

        def megawatts(units: dict[str, _Unit]) -> dict[str, list[float]]:
            step = self.problem.step_mw
            return {
                name: (grid.megawatts([level.at(x) for level in unit.levels], step) + unit.fixed).tolist()
                for name, unit in units.items()
            }

        return Schedule(megawatts(self._generators), megawatts(self._loads))

    def _add_generator(self, generator: Generator) -> _Unit:
        horizon, step = self.problem.horizon, self.problem.step_mw
        stuck = NoLevelError(f"generator {generator.id} can reach no allowed output on the {step:g} MW grid")
        if generator.fixed:
            if not _may_hold(generator):
                raise stuck
            self.program.offset -= sum(self.problem.discount) * float(generator.cost(generator.p_min))
            return _Unit([Sum(0)] * horizon, np.full(horizon, generator.p_min))
        bands = grid.reachable_bands(generator, horizon, step)
        if not bands[0]:
            raise stuck
        levels = [np.concatenate([np.arange(a, b + 1) for a, b in runs]) for runs in bands]
        values = [
            -weight * generator.cost(grid.megawatts(choices, step))
            for weight, choices in zip(self.problem.discount, levels, strict=True)
        ]
        up, down = grid.ramp_levels(generator, step)
        convex = all(len(runs) == 1 for runs in bands) and all(map(_is_concave, values))
        if convex and max(map(len, levels)) > _MANY_LEVELS:
            sums = list(map(self._add_segments, levels, values))
            for before, after in pairwise(sums):
                change = after.constant - before.constant
                row = self.program.add_rows(-down - change, up - change)
                self.program.add_entries(row, after.columns, 1)
                self.program.add_entries(row, before.columns, -1)
        else:
            sums = list(map(self._add_ladder, levels, values))
            for earlier, later in pairwise(zip(levels, sums, strict=True)):
                self._add_ramp(*later, *earlier, up)
                self._add_ramp(*earlier, *later, down)
        return _Unit(sums, np.zeros(horizon))

    def _add_load(self, load: Load) -> _Unit:
        step = self.problem.step_mw
        lowest, highest, fixed = grid.load_levels(load, step)
        sums = []
        for t, weight in enumerate(self.problem.discount):
            if lowest[t] > highest[t]:
                raise NoLevelError(f"load {load.id} has no level on the {step:g} MW grid at step {t + 1}")
            levels = np.arange(lowest[t], highest[t] + 1)
            values = weight * load.utility(grid.megawatts(levels, step) + fixed[t])
            sums.append((self._add_segments if _is_concave(values) else self._add_ladder)(levels, values))
        return _Unit(sums, fixed)

    def _add_ladder(self, levels: Ints, values: Floats) -> Sum:
        """Ordered binaries, one for "at least this level" from the second level up."""
        self.program.offset += float(values[0])
        self.fine |= len(levels) > _MANY_LEVELS
        rungs = self.program.add_columns(np.diff(values), 0, 1, integer=True)
        self.program.add_at_most(rungs[1:], rungs[:-1])
        return Sum(float(levels[0]), rungs, np.diff(levels).astype(np.float64))

    def _add_ramp(self, levels: Ints, ladder: Sum, other_levels: Ints, other: Sum, ramp: int) -> None:
        """To be at a level or above, the unit must be within `ramp` below it at the other step."""
        needed = np.searchsorted(other_levels, levels[1:] - ramp)
        # Every reachable level has a neighbour within the ramp, so `needed` stays on the other ladder.
        self.program.add_at_most(ladder.columns[needed > 0], other.columns[needed[needed > 0] - 1])

    def _add_segments(self, levels: Ints, values: Floats) -> Sum:
        """One integer over continuous segments, which fill in order because the values are concave."""
        self.program.offset += float(values[0])
        self.fine |= len(levels) > _MANY_LEVELS
        if len(levels) == 1:
            return Sum(float(levels[0]))
        slopes = np.diff(values)
        corners = np.flatnonzero(np.diff(slopes, prepend=np.inf, append=-np.inf) < -_noise(values))
        widths = np.diff(corners)
        gains = np.diff(values[corners]) / widths
        program = self.program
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

    def _add_network(self) -> None:
        problem, program = self.problem, self.program
        units: dict[int, list[tuple[int, _Unit]]] = {bus: [] for bus in problem.buses}
        for generator in problem.generators:
            units[generator.bus].append((1, self._generators[generator.id]))
        for load in problem.loads:
            units[load.bus].append((-1, self._loads[load.id]))
        zero = np.zeros(problem.horizon)
        fixed = {bus: sum((sign * unit.fixed for sign, unit in units[bus]), zero) for bus in units}
        # What a bus must inject for its phase shifters' sake, so that rows hold angle terms alone.
        shifted = dict.fromkeys(problem.buses, 0.0)
        driven = [
            problem.base_mva * np.radians(line.shift_degrees) / line.reactance for line in problem.lines
        ]
        for line, mw in zip(problem.lines, driven, strict=True):
            shifted[line.from_bus] -= mw
            shifted[line.to_bus] += mw

        # A reference bus has no angle and no row of its own: it takes what the island's balance leaves.
        angles, rows = {}, {}
        for buses in island_buses(problem):
            target = grid.balance_levels(sum((fixed[bus] for bus in buses), zero), problem.step_mw)
            self._add_injection(
                [entry for bus in buses for entry in units[bus]], 1, target.astype(np.float64)
            )
            for bus in buses[1:]:
                angles[bus] = program.add_columns(zero, -np.inf, np.inf, integer=False)
                rows[bus] = self._add_injection(units[bus], problem.step_mw, shifted[bus] - fixed[bus])
        for line, mw in zip(problem.lines, driven, strict=True):
            uses = [(rows[bus], sign) for bus, sign in ((line.from_bus, -1), (line.to_bus, 1)) if bus in rows]
            if np.isfinite([line.lower, line.upper]).any():
                uses.append((program.add_rows(zero + line.lower + mw, line.upper + mw), 1))
            for bus, end in ((line.from_bus, 1), (line.to_bus, -1)):
                for used, sign in uses if bus in angles else ():
                    program.add_entries(used, angles[bus], sign * end / line.reactance)

    def _add_injection(self, units: list[tuple[int, _Unit]], scale: float, target: Floats) -> Ints:
        """A row per step, in which `scale` times the units' net level must equal the target."""
        for sign, unit in units:
            target = target - sign * scale * np.array([level.constant for level in unit.levels])
        rows = self.program.add_rows(target, target)
        for sign, unit in units:
            for row, level in zip(rows, unit.levels, strict=True):
                self.program.add_entries(row, level.columns, sign * scale * level.weights)
        return rows


def _may_hold(generator: Generator) -> bool:
    mw = generator.p_min
    change = 0 if generator.initial is None else mw - generator.initial
    excesses = [min(mw - low, high - mw) for low, high in generator.prohibited]
    return max(change - generator.ramp_up, -change - generator.ramp_down, *excesses) <= TOLERANCE_MW


def _noise(values: Floats) -> float:
    return 1e-14 * float(np.abs(values).max())


def _is_concave(values: Floats) -> bool:
    return bool((np.diff(values, 2) <= _noise(values)).all())


def _require_room(problem: Problem) -> None:
    step = problem.step_mw
    count = sum(float((load.upper - load.lower).sum()) for load in problem.loads) / step
    for generator in problem.generators:
        count += sum(
            b - a for runs in grid.reachable_bands(generator, problem.horizon, step) for a, b in runs
        )
    if count > MOST_LEVELS:
        raise InputError(
            f"on a {step:g} MW grid the units have {count:,.0f} levels over all steps, and the baseline "
            f"takes at most {MOST_LEVELS:,}; use a coarser --step or a shorter horizon"
        )
