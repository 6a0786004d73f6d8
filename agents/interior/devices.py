"""A bus's own devices through the solves of a run: their formulations for each goal, and their schedules."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deeds.agents.context import Context, Dispatch
from deeds.agents.devices import kind_of, storage
from deeds.agents.devices.formulation import Formulation, InfeasibleDeviceError, curve
from deeds.agents.interior.on_grid import OnGrid, Values
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.subproblem import Constant, Subproblem
from deeds.agents.memory import require_memory
from deeds.cases.limits import POWER_MW
from deeds.cases.model.problem import Floats, Generator, Link, Load, Storage, per_step
from deeds.protocol.messages.interior import Findings, Review, Scales, Start


class Solution(NamedTuple):
    """The best point of one solve. The lists are in the order of `Problem.devices`."""

    formulations: list[Formulation]
    values: list[Floats]
    shortage: Floats
    prices: Floats
    """[step], at the bus."""

    def injection(self, index: int) -> Floats:
        return self.formulations[index].injection(self.values[index])


class OwnDevices:
    def __init__(self, context: Context) -> None:
        self._context, self._own = context, context.view.own
        self._devices, self.weights = self._own.devices, self._own.weights
        self.on_grid = OnGrid(context)
        self._faults: list[tuple[str, InfeasibleDeviceError]] = []
        self._relaxed: list[Formulation] = []
        for device in self._devices:
            try:
                self._relaxed.append(self.on_grid.formulate(device))
            except InfeasibleDeviceError as error:
                self._faults.append((f"{device.noun} {device.id} {error}", error))
        # A summed response has a number for each pair of steps, and is copied on its way up.
        width = self._own.horizon if context.settings.sums_only else PARAMETERS.whole_steps
        cells = 3 * self._own.horizon * width * any(formulation.equalities for formulation in self._relaxed)
        require_memory(context, self._own.horizon, 8 * cells, "a shorter horizon")
        links = [i for i, device in enumerate(self._devices) if isinstance(device, Link)]
        self._by_port = [[i for i in range(len(self._devices)) if i not in links], *([i] for i in links)]
        self.solutions: list[Solution] = []
        self._power = self._price = 1.0

    def scales(self) -> Scales:
        demand, ranges, prices = 0.0, [], []
        for formulation in self._relaxed:
            varies = formulation.lower.size > 0
            least, most = formulation.injection_range() if varies else (formulation.base,) * 2
            if 0 < (withdrawn := -least.min()) < POWER_MW / 2:
                demand += 2.0 ** _exponent(withdrawn)
            if not varies:
                continue
            if 0 < (span := (most - least).max()) < POWER_MW / 2:
                ranges.append(_exponent(span))
            width = formulation.upper - formulation.lower
            steepest = np.abs(formulation.linear) + formulation.curvature * np.where(
                width < POWER_MW / 2, width / 2, 1
            )
            if price := (steepest / self.weights)[width > 0].max(initial=0.0):
                prices.append(_exponent(price))
        return Scales(
            round=1,
            ports=len(self._by_port),
            demand_mw=demand,
            ranges=len(ranges),
            range_exponents=sum(ranges),
            prices=len(prices),
            price_exponents=sum(prices),
            highest_price=2.0 ** max(prices) if prices else 0.0,
            on_grid=len(self.on_grid.units),
            faults=tuple(text for text, _ in self._faults),
            fault_steps=tuple(error.step for _, error in self._faults),
        )

    def start(self, order: Start) -> list[Subproblem | Constant]:
        """By port: the bus, then each of its links."""
        own, self._power, self._goal = self._own, order.power, order.goal
        self._branched = self.on_grid.branch(order.branches)
        self._formulations = [self._for_goal(index, order) for index in range(len(self._devices))]
        weights, slack = self.weights, own.shortage_price
        if order.goal == "feasibility":
            weights, slack = np.ones(own.horizon), 1.0
        else:
            self._price = order.price
        self._ports: list[Subproblem | Constant] = []
        for port, members in enumerate(self._by_port):
            formulations = [self._formulations[i] for i in members]
            generating = [not isinstance(self._devices[i], Load) for i in members]
            if slack and not port:
                formulations, generating = [*formulations, _shortage(slack, weights)], [*generating, False]
            is_roots = not port and self._context.place.parent is None  # So that every round has an answer.
            if not is_roots and not any(formulation.lower.size for formulation in formulations):
                self._ports.append(Constant(formulations, generating, own.horizon))
                continue
            prices = weights * (order.price if order.goal != "feasibility" and not port else 0.0)
            if order.is_warm and not port and (warm := self._context.warm) and warm.prices is not None:
                prices = weights * warm.prices
            self._ports.append(Subproblem(formulations, generating, prices, order, self._context.backend))
        return self._ports

    def _for_goal(self, index: int, order: Start) -> Formulation:
        device = self._devices[index]
        formulation = self._branched.get(device, self._relaxed[index])
        if order.goal == "feasibility":
            free = np.zeros(formulation.linear.shape)
            return replace(formulation, linear=free, curvature=free, constant=0.0)
        if order.goal == "one way":
            last = self.solutions[order.after]
            if isinstance(device, Storage) and storage.is_lossy(device):
                return storage.one_way(
                    device, formulation, last.values[index], self._not_negative(last.prices)
                )
            return last.formulations[index]
        if order.goal == "grid fixed" and device in self.on_grid.units:
            return self.on_grid.held(device)
        return formulation

    def _not_negative(self, prices: Floats) -> NDArray[np.bool_]:
        return np.asarray(prices > -PARAMETERS.optimal_gap * self._price * self.weights)

    def review(self, order: Review) -> Findings:
        """Ends a solve."""
        prices, keep = order.prices[0], order.keep
        values = [np.empty(0)] * len(self._devices)
        shortage = missing = surplus = np.zeros(self._own.horizon)
        for port, members in zip(self._ports, self._by_port, strict=True):
            if keep and isinstance(port, Subproblem):
                port.keep()
            found = port.solutions()
            for index, x in zip(members, found, strict=False):
                values[index] = x
            if len(found) > len(members):
                shortage = found[-1].sum(axis=0)
                missing, surplus = np.maximum(shortage, 0), np.maximum(-shortage, 0)
        self.solutions.append(Solution(self._formulations, values, shortage, prices))
        gain = score = 0.0
        if self._goal == "cost" and self.on_grid.units:
            gain, score = self.on_grid.review(len(self.solutions) - 1, self.values(-1), prices)
        wasteful = [
            storage.is_lossy(device) and (storage.does_both(x) & self._not_negative(prices)).any()
            for device, x in zip(self._devices, values, strict=True)
            if isinstance(device, Storage)
        ]
        return Findings(
            round=order.round,
            shortage=missing,
            surplus=surplus,
            bound_gain=gain,
            branching_score=score,
            branching_bus=self._context.view.bus,
            wasteful_stores=int(sum(wasteful)),
        )

    def values(self, solve: int) -> Values:
        solution = self.solutions[solve]
        return dict(zip(self._devices, zip(solution.formulations, solution.values, strict=True), strict=True))

    def dispatch(self, solve: int) -> Dispatch:
        """Digits far below the size of the system are dropped, so that an idle unit reads 0."""
        solution = self.solutions[solve]
        digits = max(12 - math.ceil(math.log10(self._power)), 9)
        entries = []
        for index, device in enumerate(self._devices):
            x, injection = solution.values[index], solution.injection(index).round(digits) + 0.0
            x = x.round(digits) + 0.0 if x.size else x
            entries.append(kind_of(device).schedule(device, x, injection))
        return Dispatch(entries, solution.shortage.round(digits) + 0.0 if self._own.shortage_price else None)

    def binding_ramps(self, prices: Floats) -> tuple[str, ...]:
        """The generators that only their ramps hold back, at the prices of a proof of infeasibility."""
        names, solution = [], self.solutions[-1]
        for index, device in enumerate(self._devices):
            if isinstance(device, Generator) and min(device.ramp_up, device.ramp_down) < math.inf:
                limit = np.where(
                    prices > 0, *(per_step(end, len(prices)) for end in (device.p_max, device.p_min))
                )
                relief = np.abs(limit - solution.injection(index))[np.abs(prices) > PARAMETERS.proof_share]
                if relief.max(initial=0.0) > PARAMETERS.proof_share * PARAMETERS.proof_share * self._power:
                    names.append(device.id)
        return tuple(names)


def _exponent(value: float) -> int:
    return round(math.log2(value))


def _shortage(price: float, weights: Floats) -> Formulation:
    """Supply from nowhere, or a surplus dumped."""
    edges = np.outer([-POWER_MW, 0.0, POWER_MW], np.ones(len(weights)))
    return curve(edges, lambda mw: (price * np.sign(mw), np.zeros(1)), np.abs, weights)
