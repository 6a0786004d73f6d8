"""Each kind of device as columns and rows. A new kind is one method and one entry in `Devices.add`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deeds.analysis.baseline.levels import Levels, NoLevelError
from deeds.analysis.baseline.program import Program, Series
from deeds.analysis.devices import ramps
from deeds.cases import limits
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model import grid
from deeds.cases.model.problem import Device, Floats, Generator, Link, Load, Problem, Storage, per_step


@dataclass(frozen=True)
class Variables:
    injections: list[tuple[int, Series]]
    """The MW that it decides, by bus."""
    read: Callable[[Floats], Any]
    """Its entry in a schedule, given a solution."""
    fixed: Floats | float = 0.0
    """The MW that it injects at its own bus whatever is decided. On the grid, the balance rounds these."""


def _with_widest_ramps(unit: Generator, up: Floats, down: Floats) -> Generator:
    first = int(unit.initial is None)
    return replace(
        unit,
        ramp_up=float(up[first:].max(initial=unit.ramp_up)),
        ramp_down=float(down[first:].max(initial=unit.ramp_down)),
    )


class Devices:
    def __init__(self, problem: Problem, program: Program, changes: Changes = NO_CHANGES) -> None:
        self._problem, self._program, self._changes = problem, program, changes
        self._weights, self._hours = problem.weights, problem.hours
        self.levels = Levels(problem, program)

    def add(self, device: Device) -> Variables:
        adders: dict[type, Callable[[Any], Variables]] = {
            Generator: self._add_generator,
            Load: self._add_load,
            Storage: self._add_storage,
            Link: self._add_link,
        }
        return adders[type(device)](device)

    def _add_generator(self, unit: Generator) -> Variables:
        problem, program = self._problem, self._program
        up, down = ramps(problem, unit, self._changes)
        if unit.initial is None:
            down[0] = up[0] = np.inf
        stated, unit = unit, _with_widest_ramps(unit, up, down)
        if unit.fixed:
            if not grid.may_hold(unit):
                raise NoLevelError(
                    f"generator {unit.id} is fixed at an output that its ramps or zones forbid"
                )
            mw = per_step(unit.p_min, problem.horizon)
            program.offset -= float(self._weights @ unit.cost(mw))
            return Variables([], lambda x: mw.tolist(), mw)
        if problem.on_grid(unit):
            level = self.levels.add_generator(unit)
            if unit != stated:
                output = level * problem.step_mw
                program.constrain(output - output.previous(unit.initial or 0.0), -down, up)
            return self._on_grid(unit.bus, 1, level, np.zeros(problem.horizon))
        output = self._add_power(unit.linear, unit.p_min, unit.p_max, unit.quadratic)
        program.offset -= unit.constant * float(self._weights.sum())
        if unit.piecewise:
            self._add_piecewise_cost(unit, output)
        if min(unit.ramp_up, unit.ramp_down) < np.inf:
            program.constrain(output - output.previous(unit.initial or 0.0), -down, up)
        return Variables([(unit.bus, output)], lambda x: output.at(x).tolist())

    def _add_piecewise_cost(self, unit: Generator, output: Series) -> None:
        """The cost lies above each segment's line. Only the segments inside the range need be convex."""
        mw, cost = np.array(unit.piecewise).T
        slopes = np.diff(cost) / np.diff(mw)
        starts, ends = np.r_[-np.inf, mw[1:-1]], np.r_[mw[1:-1], np.inf]
        used = np.flatnonzero((ends > np.min(unit.p_min)) & (starts < np.max(unit.p_max)))
        # The column counts in MW at the steepest slope, so that it scales like every other.
        scale = float(np.abs(slopes[used]).max()) or 1.0
        at_zero = cost[:-1] - slopes * mw[:-1]
        self._program.offset -= at_zero[used[0]] * float(self._weights.sum())
        paid = self._add_power(scale, -np.inf, np.inf)
        for k in used:
            least = (at_zero[k] - at_zero[used[0]]) / scale
            self._program.constrain(paid - output * (slopes[k] / scale), least, np.inf)

    def _add_load(self, load: Load) -> Variables:
        lower, upper = load.lower, load.upper
        if self._problem.on_grid(load):
            level, fixed = self.levels.add_load(load)
            variables = self._on_grid(load.bus, -1, level, fixed)
            served = level * self._problem.step_mw + fixed
        elif np.array_equal(lower, upper):
            self._program.offset += float(self._weights @ load.utility(upper))
            variables, served = Variables([], lambda x: upper.tolist(), -upper), Series.fixed(upper)
        else:
            # Past its peak the utility is flat, so what is served beyond that is a second column.
            peak = load.beta / load.alpha if load.alpha else np.inf
            served = self._add_power(
                -load.beta, np.minimum(lower, peak), np.minimum(upper, peak), load.alpha / 2
            )
            if (upper > peak).any():
                served += self._add_power(0, np.maximum(lower - peak, 0), np.maximum(upper - peak, 0))
            variables = Variables([(load.bus, served * -1)], lambda x: served.at(x).tolist())
        if load.shiftable:
            moved = served * -1 + load.forecast
            self._program.constrain((moved * (self._hours / self._hours.mean())).summed(), 0, 0)
            if load.shift_cost:
                self._program.constrain(self._add_power(load.shift_cost, 0, np.inf) - moved, 0, np.inf)
        return variables

    def _add_storage(self, store: Storage) -> Variables:
        horizon, hours = self._problem.horizon, self._hours
        least = np.array(per_step(store.energy_min, horizon))
        least[-1] = max(least[-1], store.energy_final)
        parts = {
            "charge": self._add_power(store.charge_linear, 0, store.charge_max),
            "discharge": self._add_power(store.linear, 0, store.discharge_max),
            "energy": self._add_power(0, least, store.energy_max),
        }
        charge, discharge, energy = parts.values()
        added = charge * store.charge_efficiency - discharge * (1 / store.discharge_efficiency) + store.inflow
        if np.any(store.inflow):
            parts["spill"] = self._add_power(store.spill_cost, 0, store.inflow)
            added -= parts["spill"]
        before = energy.previous(None if store.cyclic else store.energy_initial)
        self._program.constrain(before * (1 - store.standing_loss) ** hours + added * hours - energy, 0, 0)
        lossless = store.charge_efficiency == store.discharge_efficiency == 1
        only_net_matters = lossless & (np.add(store.linear, store.charge_linear) >= 0)

        def read(x: Floats) -> dict[str, list[float]]:
            values = {key: series.at(x) for key, series in parts.items()}
            both = np.minimum(values["charge"], values["discharge"]) * only_net_matters
            values |= {key: values[key] - both for key in ("charge", "discharge")}
            return {key: series.tolist() for key, series in values.items()}

        return Variables([(store.bus, discharge - charge)], read)

    def _add_link(self, link: Link) -> Variables:
        sent = self._add_power(link.linear, link.p_min, link.p_max)
        arriving = sent * (1 - link.loss_factor) + -link.loss_fixed
        return Variables([(link.from_bus, sent * -1), (link.to_bus, arriving)], lambda x: sent.at(x).tolist())

    def _add_power(
        self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, quadratic: ArrayLike = 0
    ) -> Series:
        lower = np.where(np.less_equal(lower, -limits.POWER_MW), -np.inf, lower)
        upper = np.where(np.greater_equal(upper, limits.POWER_MW), np.inf, upper)
        gains, curvature = -np.multiply(self._weights, cost), np.multiply(self._weights, quadratic)
        return Series.of(self._program.add_columns(gains, lower, upper, curvature=curvature))

    def _on_grid(self, bus: int, sign: int, level: Series, fixed: Floats) -> Variables:
        step = self._problem.step_mw
        return Variables(
            [(bus, level * (sign * step))],
            lambda x: (grid.megawatts(level.at(x), step) + fixed).tolist(),
            sign * fixed,
        )
