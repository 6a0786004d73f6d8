"""A bus's devices on the MW grid: relaxed for the bound, then given trajectories by P-DEEDS's tables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from deeds.agents.context import Context, Outcome
from deeds.agents.devices import kind_of
from deeds.agents.devices.formulation import Formulation, InfeasibleDeviceError, fixed
from deeds.agents.devices.load import owed_mw
from deeds.agents.interior import rounding
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.relaxation import branching_candidate, least_net_costs, relaxed
from deeds.agents.memory import require_memory
from deeds.agents.priced.grid import solve_on_grid
from deeds.agents.priced.offers import BYTES_PER_LEVEL
from deeds.agents.program import Program
from deeds.agents.units import Holdings, Unit, holdings_of
from deeds.cases.errors import InputError
from deeds.cases.model.grid import SLACK_MW, UNLIMITED, Ints, narrowed_bands
from deeds.cases.model.problem import Device, Floats, Generator, Load, Storage
from deeds.cases.view import Labels
from deeds.protocol.messages.interior import Tabulate

Values = Mapping[Device, tuple[Formulation, Floats]]
"""By device, its formulation in a solve and its variables at the best point."""


class OnGrid:
    def __init__(self, context: Context) -> None:
        self._context, own = context, context.view.own
        self._holdings = self._on_grid(*filter(own.on_grid, own.devices))
        self.units: dict[Device, Unit] = {unit.source: unit for unit in self._holdings.units}
        levels = sum(int(np.sum(unit.reach[1] - unit.reach[0] + 1)) for unit in self._holdings.units)
        require_memory(context, levels, levels * BYTES_PER_LEVEL, "a coarser --step")
        self._branched: dict[Device, Unit] = {}
        """The units that the present node of the branch and bound holds to fewer levels."""
        self._candidates: dict[int, tuple[Device, int, int]] = {}
        """By solve: the unit, step and level at which this bus would branch."""
        self._trajectories: dict[Device, Floats] = {}

    def formulate(self, device: Device) -> Formulation:
        """Of any device. One on the grid is relaxed."""
        own = self._context.view.own
        if unit := self.units.get(device):
            if isinstance(device, Load) and device.shiftable:
                if np.ptp(own.hours):
                    raise InputError(f"load {device.id} shifts among unequal steps, which needs --continuous")
                owed = (np.sum(device.forecast) + owed_mw(device, own) + unit.off_grid_mw.sum()) / own.step_mw
                if abs(owed - round(owed)) * own.step_mw > SLACK_MW:
                    raise InfeasibleDeviceError(
                        own.horizon, "cannot get the energy of its forecast in whole levels"
                    )
            return relaxed(unit, own)
        formulation = kind_of(device).formulate(device, own)
        if own.on_grid(device) and (lacking := self._on_grid(device).unschedulable):
            raise InfeasibleDeviceError(lacking[0].step, "has no levels within its limits, ramps and zones")
        return formulation

    def _on_grid(self, *devices: Device) -> Holdings:
        view = self._context.view
        if not devices:
            return Holdings((), np.zeros(view.horizon), 0.0, 0.0, ())
        generators = tuple(device for device in devices if isinstance(device, Generator))
        loads = tuple(device for device in devices if isinstance(device, Load))
        return holdings_of(replace(view, own=replace(view.own, generators=generators, loads=loads)))

    def fixed_injections(self, ports: int) -> list[Floats] | None:
        """By port, what keeps its exact value in a problem on the grid. None in a continuous problem."""
        exact = self._holdings.fixed_mw
        return None if self._context.view.own.continuous else [exact, *[0 * exact] * (ports - 1)]

    def held(self, device: Device) -> Formulation:
        """The unit at its trajectory."""
        injection, kind = self._trajectories[device], kind_of(device)
        cost, utility = kind.money(device, kind.schedule(device, np.empty(0), injection))
        return fixed(injection, float((self._context.view.own.weights * (cost - utility)).sum()))

    def branch(self, branches: Ints | None) -> dict[Device, Formulation]:
        """Enters a node, given as in `Start`. Returns the relaxations that change."""
        self._branched = {}
        for solve, bus, side in () if branches is None else branches.tolist():
            if bus == self._context.view.bus:
                device, step, level = self._candidates[solve]
                unit, allowed = self._unit(device), (level + 1, UNLIMITED) if side else (-UNLIMITED, level)
                bands = narrowed_bands(unit.bands, step, allowed, unit.ramp_up, unit.ramp_down)
                self._branched[device] = replace(unit, bands=bands)
        return {device: relaxed(unit, self._context.view.own) for device, unit in self._branched.items()}

    def _unit(self, device: Device) -> Unit:
        return self._branched.get(device) or self.units[device]

    def review(self, solve: int, values: Values, prices: Floats) -> tuple[float, float]:
        """After a relaxation: `bound_gain` and `branching_score` of `Findings`.

        Each unit takes the trajectory nearest to its values, until tables give it a better one.
        """
        units, gain, score = [], 0.0, 0.0
        for device in self.units:
            unit, (formulation, x) = self._unit(device), values[device]
            injection = formulation.injection(x)
            self._trajectories[device] = rounding.nearest_trajectory(unit, injection)
            if not _shifts(device):
                units.append(unit)
                gain -= formulation.cost(x) - float(prices @ injection)
                if (candidate := branching_candidate(unit, injection, prices))[0] > score:
                    score, self._candidates[solve] = candidate[0], (device, *candidate[1:])
        if units:
            gain += least_net_costs(tuple(units), prices, self._context.backend).sum()
        return float(gain), score

    def tabulate(self, order: Tabulate, values: Values, context: Context) -> Program[Outcome]:
        """Searches one island's grid. Injections count from `values`, so what keeps them drops out."""
        own, units = context.view.own, []
        start, fine = np.zeros(own.horizon), replace(own, step_mw=own.step_mw / order.parts)
        for device, (formulation, x) in values.items() if order.inside[0] else ():
            injection, unit = formulation.injection(x), None
            if device in self.units and _shifts(device):
                start += self._trajectories[device] - injection
            elif isinstance(device, Storage) and not own.continuous:
                start += rounding.whole_injections(device, own, formulation, x) - injection
            elif own.on_grid(device):
                unit = rounding.subdivided(self.units[device], order.parts) if device in self.units else None
            elif isinstance(device, Generator | Load) and not _shifts(device):
                unit = rounding.unit_around(device, fine, injection, order.parts * PARAMETERS.nearby_levels)
            if unit:
                units.append(unit)
                start += unit.off_grid_mw - injection
        count = order.ptdf.shape[1]
        view = replace(
            context.view,
            own=fine,
            line_ids=Labels(map(str, range(count))),
            ptdf=order.ptdf[0].copy(),
            flow_lower=np.full(count, -np.inf),
        )
        holdings = Holdings(tuple(units), start, 0.0, 0.0, ())
        outcome = yield from solve_on_grid(replace(context, view=view, holdings=holdings))
        for unit, levels in zip(units, () if outcome.levels is None else outcome.levels, strict=False):
            self._trajectories[unit.source] = unit.injection(np.arange(own.horizon), levels)
        return outcome


def _shifts(device: Device) -> bool:
    return isinstance(device, Load) and device.shiftable
