"""The rounds of ADMM at one bus.

Rounds come in cycles. Early in a cycle each bus samples its residuals. Their sums travel with the iterates of
the remaining rounds, and at the cycle's end every bus has the same totals. From those it decides, by the same
rules as every other bus, whether to stop, to change the penalty, or to extrapolate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deeds import InputError, Link
from deeds.agents.admm.anderson import Anderson
from deeds.agents.admm.branches import Branches
from deeds.agents.admm.node import Iterate, Node
from deeds.agents.admm.parameters import PARAMETERS
from deeds.agents.admm.scales import UNLIMITED_MW, Scales, agree_on_scales
from deeds.agents.admm.tree import Sum, spanning_tree
from deeds.algorithm import (
    Bus,
    Floats,
    Formulation,
    InfeasibleDeviceError,
    Matrix,
    Message,
    Outcome,
    Program,
    Vector,
)


class Copies(Message):
    """One end's proposal for the flows and angles that it shares with the other, as [row, step]."""

    values: Matrix
    sums: Vector | None = None


class Totals(NamedTuple):
    """A bus's share of what a cycle adds up, or the sum. Single figures are of the last sampled round."""

    stop: Floats
    prices: Floats
    """Their squares."""
    residual: Floats
    """Squared, in the norm of `Node.scaled`."""
    overload_cost: Floats
    movement: Floats
    """As `Node.movement`, since the penalty's last review."""
    violation: Floats
    """By step."""
    figures: Floats
    """As `Node.figures`, for the rounds since the last sum."""
    products: Floats
    """For `Anderson`."""


def solve(bus: Bus) -> Program[Outcome]:
    for name in ("max_rounds", "tolerance", "penalty"):
        if not 0 < bus.options[name] < 1e15:
            raise InputError(f"the option {name} must be a positive number, not {bus.options[name]}")
    devices, fault = {}, ""
    for device in bus.own.devices:
        try:
            devices[device] = bus.formulate(device)
        except InfeasibleDeviceError as error:
            fault = f"{device.noun} {device.id} {error}, at step {error.step}"
    tree = yield from spanning_tree(bus)
    scales = yield from agree_on_scales(bus, tree, list(devices.values()), bool(fault))
    if scales.faults:
        return Outcome(status="infeasible", reason=fault)
    local = [formulation for device, formulation in devices.items() if not isinstance(device, Link)]
    node = Node(Branches(bus, scales), local + _shortage(bus), bus.own.weights)
    return (yield from _Run(bus, tree, scales, node).until_stopped())


def _shortage(bus: Bus) -> list[Formulation]:
    """Supply from nowhere, and a surplus dumped, if they have a price."""
    if not (price := bus.own.shortage_price):
        return []
    none, cost = np.zeros((2, bus.own.horizon)), np.tile(price * bus.own.weights, (2, 1))
    return [Formulation(none, none + 10 * UNLIMITED_MW, cost, none, np.array([1.0, -1.0]), none[0])]


class _Run:
    def __init__(self, bus: Bus, tree: tuple[int, ...], scales: Scales, node: Node) -> None:
        self._bus, self._tree, self._scales, self._node = bus, tree, scales, node
        self._first_penalty = (
            bus.options["penalty"] * PARAMETERS.first_penalty * scales.price * scales.buses / scales.demand
        )
        self._allowed_violation = min(PARAMETERS.violation_mw, PARAMETERS.violation_share * scales.demand)
        node.start(self._first_penalty, scales.price)
        self._round, self._cycle, self._next_review = 0, 0, PARAMETERS.first_adaptation
        self._theirs = np.zeros((len(node.branches.outflow), bus.own.horizon))
        self._unsummed, self._unsummed_penalty = np.empty((3, 0)), node.penalty
        """The figures of the rounds after the last sum began."""
        self._reviewed: tuple[Iterate, float] | None = None
        self._anderson, self._last_residual = Anderson(), math.inf
        self._before_jump: Floats | None = None

    def until_stopped(self) -> Program[Outcome]:
        node, bus, valid = self._node, self._bus, None
        sampled = range(0, PARAMETERS.samples * PARAMETERS.sample_spacing, PARAMETERS.sample_spacing)
        delay = max(self._scales.diameter, PARAMETERS.least_delay)
        while True:
            early = yield from self._rounds(sampled[-1] + 1, None)
            checked, states = early[-1], [*(each.state for each in early), node.state]
            own = self._share(early, [node.scaled(states[k + 1] - states[k]) for k in sampled])
            pending = Sum(self._tree, np.concatenate([np.ravel(part) for part in own]))
            late = yield from self._rounds(delay, pending)
            states += [*(each.state for each in late[1:]), node.state]
            parts = np.split(pending.total, np.cumsum([part.size for part in own[:-1]]))
            totals = Totals(*(part.reshape(like.shape) for part, like in zip(parts, own, strict=True)))
            is_valid = totals.violation.max() <= self._allowed_violation
            if bus.parent is None:
                self._record(totals, self._round - delay, is_valid)
            if is_valid:
                valid = self._outcome(checked, totals)
                if self._has_converged(totals):
                    return valid
            if reason := self._reason_to_stop(totals, sampled[-1] + 1 + delay):
                return valid or Outcome(reason=reason)
            self._unsummed, self._unsummed_penalty = node.figures(late), node.penalty
            self._steer(totals, checked, late[-1], [states[k + 1 + delay] for k in sampled])

    def _rounds(self, count: int, pending: Sum | None) -> Program[list[Iterate]]:
        bus, node, theirs, iterates = self._bus, self._node, self._theirs, []
        rows_of = node.branches.rows_of.items()
        for _ in range(count):
            self._round += 1
            proposal, outgoing, arrived = node.propose(), pending.outgoing if pending else {}, {}
            for neighbour, rows in rows_of:
                message = Copies(round=self._round, values=proposal[rows], sums=outgoing.get(neighbour))
                yield from bus.send(neighbour, message)
            for neighbour, rows in rows_of:
                message = yield from bus.receive(neighbour, Copies)
                theirs[rows] = message.values
                if message.sums is not None:
                    arrived[neighbour] = message.sums
            if pending:
                pending.advance(arrived)
            iterates.append(node.settle(theirs, PARAMETERS.relaxation))
        return iterates

    def _share(self, early: Sequence[Iterate], residuals: list[Floats]) -> Totals:
        node, last, options = self._node, early[-1], self._bus.options
        x = node.subproblem.values(last.wanted, last.inner)
        # Taken from the values themselves, so that the test also covers the bus's own solver.
        supplied = node.variables.base + node.variables.injects @ x - node.branches.fixed_loss
        violation = node.branches.violation(last.own, last.agreed, supplied) + node.subproblem.violation(x)
        return Totals(
            stop=np.array(float(self._bus.should_stop())),
            prices=np.array(last.price @ last.price),
            residual=np.array(residuals[-1] @ residuals[-1]),
            overload_cost=node.branches.overload_cost(last.agreed) @ self._bus.own.weights,
            movement=np.array(node.movement(last, *self._reviewed) if self._reviewed else (0.0, 0.0)),
            violation=violation,
            figures=np.hstack([self._unsummed, node.figures(early)]),
            products=self._anderson.products(residuals) if options["accelerated"] else np.empty(0),
        )

    def _price(self, totals: Totals) -> float:
        """The root mean square."""
        return math.sqrt(totals.prices / (self._scales.buses * self._bus.own.horizon))

    def _has_converged(self, totals: Totals) -> bool:
        price = max(self._price(totals), PARAMETERS.least_price * self._scales.price)
        dual_residual = math.sqrt(totals.figures[1, -1] / self._bus.own.horizon)
        return bool(dual_residual <= self._bus.options["tolerance"] * price)

    def _reason_to_stop(self, totals: Totals, cycle_rounds: int) -> str:
        step = int(totals.violation.argmax())
        apart = f"the buses still disagree by {totals.violation[step]:.3g} MW at step {step + 1}"
        limit = PARAMETERS.diverged * self._scales.highest_prices
        if self._price(totals) > limit and not self._has_overshot(totals):
            return (
                f"ADMM's prices diverge while {apart}. The problem is probably infeasible; "
                "--algorithm p-deeds can prove that and name the cause"
            )
        if totals.stop:
            return f"ADMM was stopped after {self._round:,} rounds, and {apart}"
        if self._round + cycle_rounds > (most := self._bus.options["max_rounds"]):
            return f"ADMM did not converge within max_rounds={most}: {apart}"
        return ""

    def _has_overshot(self, totals: Totals) -> bool:
        grown = totals.residual > PARAMETERS.safeguard**2 * self._last_residual
        return self._before_jump is not None and bool(grown)

    def _steer(self, totals: Totals, checked: Iterate, last: Iterate, states: list[Floats]) -> None:
        node, self._cycle = self._node, self._cycle + 1
        if self._has_overshot(totals):
            assert self._before_jump is not None
            node.state, self._before_jump = self._before_jump, None
            self._anderson = Anderson()
            return
        self._last_residual, self._before_jump = float(totals.residual), None
        if (factor := self._review_penalty(totals, checked)) != 1:
            node.scale_penalty(factor, last.agreed)
            self._anderson = Anderson()
        elif (
            totals.products.size and (jump := self._anderson.extrapolate(totals.products, states)) is not None
        ):
            self._before_jump, node.state = node.state, jump

    def _review_penalty(self, totals: Totals, checked: Iterate) -> float:
        """The factor that takes the penalty half way, in logarithms, to where both movements balance."""
        if self._cycle < self._next_review or not self._bus.options["adaptive"]:
            return 1.0
        self._next_review += max(
            PARAMETERS.first_adaptation, int(PARAMETERS.adaptation_spacing * self._cycle)
        )
        self._reviewed, (multipliers, copies) = (checked, self._node.penalty), totals.movement.tolist()
        if not multipliers + copies:
            return 1.0
        factor = math.sqrt(PARAMETERS.penalty_bias * math.sqrt(multipliers / copies)) if copies else math.inf
        factor = min(max(factor, 1 / PARAMETERS.most_change), PARAMETERS.most_change)
        moved = factor * self._node.penalty / self._first_penalty
        is_allowed = 1 / PARAMETERS.penalty_range <= moved <= PARAMETERS.penalty_range
        return factor if is_allowed and max(factor, 1 / factor) >= PARAMETERS.least_change else 1.0

    def _record(self, totals: Totals, last: int, is_valid: bool) -> None:
        first = last + 1 - totals.figures.shape[1]
        for k, (primal, dual, objective) in enumerate(totals.figures.T.tolist()):
            checked = {"violation_mw": totals.violation.max()} if first + k == last else {}
            self._bus.record(
                first + k,
                primal_residual=math.sqrt(primal),
                dual_residual=math.sqrt(dual),
                objective=objective,
                penalty=self._unsummed_penalty if k < self._unsummed.shape[1] else self._node.penalty,
                **checked,
                **({"welfare": -objective} if checked and is_valid else {}),
            )

    def _outcome(self, iterate: Iterate, totals: Totals) -> Outcome:
        bus, node = self._bus, self._node
        x = node.subproblem.values(iterate.wanted, iterate.inner)
        values = node.variables.by_device(np.clip(x, node.variables.lower, node.variables.upper))
        local = [device for device in bus.own.devices if not isinstance(device, Link)]
        return Outcome(
            schedule={device: bus.schedule(device, x) for device, x in zip(local, values, strict=False)}
            | {link: iterate.agreed[row] for link, row in node.branches.row_of_link.items()},
            prices=iterate.price,
            shortage=values[-1][0] - values[-1][1] if bus.own.shortage_price else None,
            overload_cost=float(totals.overload_cost),
        )
