"""A bus's own problem for one order: from what was applied, by what is known, to an end that can go on."""

import zlib
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deeds.agents.live import generators, loads, stores
from deeds.agents.live.carried import Carried
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.live.outlook import differing, outlook, turned_out
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Generator, Load, Problem, Storage
from deeds.cases.model.window import cut
from deeds.protocol.messages.cycles import CycleOrder
from deeds.protocol.messages.reports import Unmet, WindowReport

CAUTIOUS_PACE = 0.5
"""The share of its power that a device counts on after the window. The network may not allow all of it."""


@dataclass(frozen=True, eq=False)
class Window:
    seen: Problem
    """The devices as they are known, with their true costs."""
    posed: Problem
    """What the algorithm solves."""
    report: WindowReport
    """All of it that is known before the solve."""


class Horizon:
    """A bus's devices over all steps, by the forecast and its owner's updates. It holds no actuals.

    What follows from the later steps is worked out once, so that a window's cost does not grow with them.
    """

    def __init__(self, own: Problem, updates: Changes) -> None:
        self._own, self.updates = own, updates
        self._checksum = zlib.crc32(repr(updates).encode())
        whole = turned_out(own, NO_CHANGES, updates)
        ramping = filter(generators.may_meet_dead_end, whole.generators)
        self._outputs = {unit.id: generators.viable_outputs(unit, whole) for unit in ramping}
        self._repayable = {load.id: loads.repayable(load, whole) for load in whole.loads if load.shiftable}
        self._rates = {store.id: stores.rates_of(store, whole) for store in whole.storage}
        self._deliverable = {
            name: rates.discharge[::-1].cumsum()[::-1] for name, rates in self._rates.items()
        }
        self._energies: dict[tuple[str, float | None, float], Floats] = {}

    def window(self, order: CycleOrder, carried: Carried, actuals: Changes) -> Window:
        forecast = cut(self._own, order.first, order.steps)
        started = tuple(self._started(unit, order.first, carried) for unit in forecast.generators)
        seen, held = outlook(replace(forecast, generators=started), order.first, actuals, self.updates)
        updated: dict[str, tuple[str, ...]] = defaultdict(tuple)
        for kind, name in self.updates.keys:
            updated[kind] += (name,)
        report = WindowReport(
            first=order.first,
            held=min(held, order.apply + 1),
            is_unchanged=carried.expected(self._checksum),
            updates=self._checksum,
            updated=dict(updated),
            cyclic_start=dict(carried.cyclic_start),
            past_prices=carried.past_prices(seen) if seen.storage else None,
        )
        terms: dict[str, Any] = {
            "generators": tuple(self._generator(unit, seen, order, report) for unit in seen.generators),
            "loads": tuple(self._load(load, seen, order, carried, report) for load in seen.loads),
            "storage": tuple(self._store(store, seen, order, carried, report) for store in seen.storage),
        }
        return Window(seen, replace(seen, **terms), report)

    def _started(self, unit: Generator, first: int, carried: Carried) -> Generator:
        if (output := carried.output(unit.id)) is None:
            return unit
        if unit.id in self._outputs:
            output = generators.ramp_start(unit, output, self._outputs[unit.id][:, first])
        return replace(unit, initial=output)

    def _generator(
        self, unit: Generator, seen: Problem, order: CycleOrder, report: WindowReport
    ) -> Generator:
        viable = self._outputs.get(unit.id)
        if viable is None and (order.first or unit.initial is None):
            return unit
        if (able := generators.with_trajectory(unit, seen)) is not unit:
            wrong = np.flatnonzero(differing(unit, able, order.steps))
            report.held = max(min([report.held, *wrong.tolist()]), 1)
            if able.initial != unit.initial:
                text = f"generator {unit.id} cannot ramp into its range"
                report.unmet += (Unmet(step=order.first + 1, text=text),)
        if viable is None:
            return able
        return generators.closed(able, seen, viable[:, order.first + order.steps - 1])

    def _load(
        self, load: Load, seen: Problem, order: CycleOrder, carried: Carried, report: WindowReport
    ) -> Load:
        """Each window repays all that is owed. When supply is short, the debt may wait instead."""
        if not load.shiftable:
            return load
        owed, end = carried.owed(load.id), order.first + order.steps
        least, most = self._repayable[load.id][:, end - 1]
        waiting = max(min(owed, CAUTIOUS_PACE * most), 0.0) if order.mode == "shortage" else 0.0
        posed, left = loads.closed(load, seen, owed, float(np.clip(waiting, least, most)))
        if end == self._own.horizon and abs(left) > TOLERANCE_MW:
            text = f"load {load.id} misses the energy of its forecast by {abs(left):.6g} MWh"
            report.unmet += (Unmet(step=end, text=text),)
        return posed

    def _store(
        self, store: Storage, seen: Problem, order: CycleOrder, carried: Carried, report: WindowReport
    ) -> Storage:
        rates, end, steps = self._rates[store.id], order.first + order.steps, self._own.horizon
        if store.cyclic and not order.first:
            is_whole = end == steps and order.mode != "last_plan"
            least, most = stores.cyclic_range(stores.rates_of(store, seen) if is_whole else rates)
            if is_whole and least <= most:
                return store  # The solve chooses where it starts.
            report.cyclic_start[store.id] = float(np.clip((least + most) / 2, rates.low[-1], rates.high[-1]))
        finish = report.cyclic_start.get(store.id)
        start = carried.energy(store.id, store.energy_initial if finish is None else finish)
        key = store.id, finish, 1.0 if order.mode == "shortage" else CAUTIOUS_PACE
        if key not in self._energies:
            self._energies[key] = stores.viable_energy(rates, *key[1:])
        target, prices = self._energies[key][:, end - 1].copy(), carried.known_prices(seen)
        if end < steps and prices is None and order.mode == "plan":
            # With no price to value it by, the energy is kept, as far as standing idle would keep it.
            target[0] = np.clip(start * rates.kept[order.first : end].prod(), *target)
        posed, missed = stores.closed(store, seen, start, target)
        if end == steps:
            missed[-1] = max(missed[-1], target[0] - posed.energy_final)
            if finish is not None:
                missed[-1] = max(missed[-1], abs(posed.energy_final - finish))
        for t in np.flatnonzero(missed > TOLERANCE_MW).tolist():
            text = f"storage unit {store.id} misses its limits on energy by {missed[t]:.6g} MWh"
            report.unmet += (Unmet(step=order.first + t + 1, text=text),)
        if end == steps or prices is None:
            return posed
        room = rates.high[end - 1] - rates.low[end - 1]
        fill = float(np.clip((start - rates.low[end - 1]) / room, 0, 1)) if room > 0 else 0.5
        # Near the horizon's end, not all that it could hold can still be sold.
        usable = min(self._deliverable[store.id][end] / room, 1.0) if room > 0 else 0.0
        value = stores.energy_value(store, prices, fill) * usable
        return stores.with_value(posed, seen, value * seen.weights[-1] / seen.hours[-1])
