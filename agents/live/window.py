"""A bus's own problem for one order: from what was applied, by what is known, to an end that can go on."""

import zlib
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from deeds.agents.live import generators, loads, stores
from deeds.agents.live.carried import DAY_HOURS, Carried
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.live.outlook import differing, outlook, turned_out
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Generator, Load, Problem, Storage
from deeds.cases.model.window import cut
from deeds.protocol.messages.cycles import CycleOrder
from deeds.protocol.messages.reports import Unmet, WindowReport

CAUTIOUS_PACE = 0.5
"""The share of its power that a device counts on after the window. The network may not allow all of it."""
SHORTAGE_DISCOUNT = 0.999
"""On a window's last step when shortage is priced, so that of equal shortages the later is chosen."""


@dataclass(frozen=True, eq=False)
class Window:
    seen: Problem
    """The devices as they are known, with their true costs."""
    posed: Problem
    """What the algorithm solves."""
    report: WindowReport
    """All of it that is known before the solve."""


@dataclass
class _Draft:
    """A window whose devices are being given their ends. They may change the last three fields."""

    problem: Problem
    first: int
    end: int
    is_short: bool
    """Whether no schedule was found without shortage. Only what must be kept for later is then kept."""
    may_choose_start: bool
    prices: Floats | None
    carried: Carried
    held: int
    cyclic_start: dict[str, float]
    unmet: list[Unmet] = field(default_factory=list)

    def miss(self, step: int, text: str) -> None:
        self.unmet.append(Unmet(step=step + 1, text=text))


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
        self._sellable = {name: _after(each.discharge - each.inflow) for name, each in self._rates.items()}
        self._hours_left = _after(whole.hours) if self._repayable or self._rates else np.empty(0)
        self._energies: dict[tuple[str, float | None, float], Floats] = {}

    def window(self, order: CycleOrder, carried: Carried, actuals: Changes) -> Window:
        first, end, is_short = order.first, order.first + order.steps, order.mode == "shortage"
        forecast = cut(self._own, first, order.steps)
        started = tuple(self._started(unit, first, carried) for unit in forecast.generators)
        seen, held = outlook(replace(forecast, generators=started), first, actuals, self.updates)
        # Far into a discounted horizon, money would be too small for the solvers' tolerances.
        discount = np.divide(seen.discount, max(seen.discount) if first else 1)
        discount *= np.linspace(1, SHORTAGE_DISCOUNT, order.steps) if is_short else 1
        scaled = replace(seen, discount=tuple(discount.tolist()))
        is_tied = bool(self._repayable or self._rates)
        is_whole = order.steps == self._own.horizon and order.mode != "last_plan"
        prices = carried.usual_prices(seen) if is_tied else None
        starts = dict(carried.cyclic_start)
        draft = _Draft(scaled, first, end, is_short, is_whole, prices, carried, held, starts)
        posed = replace(
            scaled,
            generators=tuple(self._generator(unit, draft) for unit in seen.generators),
            loads=tuple(self._load(load, draft) if load.shiftable else load for load in seen.loads),
            storage=tuple(self._store(store, draft) for store in seen.storage),
        )
        updated: dict[str, tuple[str, ...]] = defaultdict(tuple)
        for kind, name in self.updates.keys:
            updated[kind] += (name,)
        report = WindowReport(
            first=first,
            held=min(draft.held, order.apply + 1),
            is_unchanged=carried.expected(self._checksum),
            updates=self._checksum,
            updated=dict(updated),
            cyclic_start=starts,
            past_prices=carried.past_prices(seen) if is_tied else None,
            unmet=tuple(draft.unmet),
        )
        return Window(seen, posed, report)

    def _started(self, unit: Generator, first: int, carried: Carried) -> Generator:
        if (output := carried.output(unit.id)) is None:
            return unit
        if unit.id in self._outputs:
            output = generators.ramp_start(unit, output, self._outputs[unit.id][:, first])
        return replace(unit, initial=output)

    def _generator(self, unit: Generator, draft: _Draft) -> Generator:
        window, viable = draft.problem, self._outputs.get(unit.id)
        if viable is None and (draft.first or unit.initial is None):
            return unit
        if (able := generators.with_trajectory(unit, window)) is not unit:
            wrong = np.flatnonzero(differing(unit, able, window.horizon))
            draft.held = max(min([draft.held, *wrong.tolist()]), 1)
            if able.initial != unit.initial:
                draft.miss(draft.first, f"generator {unit.id} cannot ramp into its range")
        return able if viable is None else generators.closed(able, window, viable[:, draft.end - 1])

    def _load(self, load: Load, draft: _Draft) -> Load:
        """A window repays all that is owed, as later steps may have no power to spare. It may pay ahead."""
        owed, last = draft.carried.owed(load.id), draft.end - 1
        least, most = self._repayable[load.id][:, last]
        waiting = max(min(owed, CAUTIOUS_PACE * most), 0.0) if draft.is_short else 0.0
        posed, left = loads.closed(load, draft.problem, owed, float(np.clip(waiting, least, most)))
        if draft.end == self._own.horizon and abs(left) > TOLERANCE_MW:
            draft.miss(last, f"load {load.id} misses the energy of its forecast by {abs(left):.6g} MWh")
        if draft.prices is None or draft.is_short or draft.end == self._own.horizon:
            return posed
        share = CAUTIOUS_PACE * DAY_HOURS / max(self._hours_left[last], DAY_HOURS)
        advance = left - max(share * least, least)
        return loads.with_advance(posed, draft.problem, advance, float(draft.prices.mean()))

    def _store(self, store: Storage, draft: _Draft) -> Storage:
        if store.cyclic and not draft.first:
            rates = stores.rates_of(store, draft.problem) if draft.may_choose_start else self._rates[store.id]
            least, most = stores.cyclic_range(rates)
            if draft.may_choose_start and least <= most:
                return store
            draft.cyclic_start[store.id] = float(np.clip((least + most) / 2, rates.low[-1], rates.high[-1]))
        finish = draft.cyclic_start.get(store.id)
        start = draft.carried.energy(store.id, store.energy_initial if finish is None else finish)
        target = self._end_range(store.id, start, finish, draft)
        posed, missed, missed_end = stores.closed(store, draft.problem, start, target)
        if is_last := draft.end == self._own.horizon:
            missed[-1] = max(missed[-1], missed_end)
        for t in np.flatnonzero(missed > TOLERANCE_MW).tolist():
            draft.miss(draft.first + t, f"storage unit {store.id} misses its energy by {missed[t]:.6g} MWh")
        if is_last or draft.prices is None:
            return posed
        value = self._energy_value(store, start, finish, draft, draft.prices)
        return stores.with_value(posed, draft.problem, value)

    def _end_range(self, name: str, start: float, finish: float | None, draft: _Draft) -> Floats:
        """Of a store's energy."""
        last = draft.end - 1
        least, most = self._viable(name, finish, 1.0 if draft.is_short else CAUTIOUS_PACE)[:, last]
        if draft.is_short or draft.end == self._own.horizon:
            return np.array([least, most])
        kept = least
        if draft.prices is None:  # With no price to value it by, it keeps as much as if it stood idle.
            kept = start * self._rates[name].kept[draft.first : draft.end].prod()
        elif self._hours_left[last] < DAY_HOURS:  # It gives up nothing that the last steps must put back.
            kept = min(start, self._viable(name, finish, 0.0)[0, last])
        return np.array([np.clip(kept, least, most), most])

    def _energy_value(
        self, store: Storage, start: float, finish: float | None, draft: _Draft, prices: Floats
    ) -> float:
        """Of a MWh at the window's end, weighted."""
        rates, last, window = self._rates[store.id], draft.end - 1, draft.problem
        low, high = rates.low[last], rates.high[last]
        fill = float(np.clip((start - low) / (high - low), 0, 1)) if high > low else 0.5
        value = stores.energy_value(store, prices, fill) * window.weights[-1] / window.hours[-1]
        # Near the horizon's end, not all that it could hold can still be sold.
        steps = slice(draft.first, draft.end)
        fullest = min(start + rates.charge[steps].sum() + rates.inflow[steps].sum(), high)
        spare = fullest - (rates.low[-1] if finish is None else finish)
        return float(value * (np.clip(self._sellable[store.id][last] / spare, 0, 1) if spare > 0 else 1))

    def _viable(self, name: str, finish: float | None, pace: float) -> Floats:
        if (name, finish, pace) not in self._energies:
            self._energies[name, finish, pace] = stores.viable_energy(self._rates[name], finish, pace)
        return self._energies[name, finish, pace]


def _after(values: Floats) -> Floats:
    """By step, the sum over the later steps."""
    return np.append(values[:0:-1].cumsum()[::-1], 0.0)
