"""A bus's devices on the MW grid: relaxed for the bound, then given trajectories by P-DEEDS's tables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from deeds.agents.context import Context, Outcome
from deeds.agents.devices import kind_of
from deeds.agents.devices.formulation import Formulation, InfeasibleDeviceError, fixed
from deeds.agents.interior import rounding
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.relaxation import least_net_costs, relaxed
from deeds.agents.memory import require_memory
from deeds.agents.priced.grid import solve_on_grid
from deeds.agents.priced.offers import BYTES_PER_LEVEL
from deeds.agents.program import Program
from deeds.agents.units import Holdings, Unit, holdings_of
from deeds.cases.model.grid import SLACK_MW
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
        self._trajectories: dict[Device, Floats] = {}

    def formulate(self, device: Device) -> Formulation:
        """Of any device. One on the grid is relaxed."""
        own = self._context.view.own
        if unit := self.units.get(device):
            if isinstance(device, Load) and device.shiftable:
                owed = (np.sum(device.forecast) + unit.off_grid_mw.sum()) / own.step_mw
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

    def bound_gain(self, values: Values, prices: Floats) -> float:
        """How much the dual value rises when the units answer these prices on the grid."""
        units = tuple(unit for device, unit in self.units.items() if not _shifts(device))
        if not units:
            return 0.0
        as_relaxed = (f.cost(x) - prices @ f.injection(x) for f, x in (values[unit.source] for unit in units))
        return float(least_net_costs(units, prices, self._context.backend).sum() - sum(as_relaxed))

    def round(self, values: Values) -> None:
        """Each unit takes the trajectory nearest to its values, until tables give it a better one."""
        for device, unit in self.units.items():
            formulation, x = values[device]
            self._trajectories[device] = rounding.nearest_trajectory(unit, formulation.injection(x))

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
