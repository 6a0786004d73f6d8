"""One bus's share of an ADMM round. In Douglas-Rachford form, its state is value + multiplier / penalty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deeds.agents.admm.branches import Branches
from deeds.agents.admm.devices import Subproblem, SupplyCurve, Variables
from deeds.agents.admm.tied import TiedSteps
from deeds.algorithm import Floats, Formulation


class Iterate(NamedTuple):
    """One round at one bus. The columns are the steps."""

    state: Floats
    """Before the round: the rows of `Branches`, then those of the `Subproblem`."""
    wanted: Floats
    price: Floats
    own: Floats
    """The bus's copies of its branches' rows."""
    agreed: Floats
    inner: Floats
    """The `Subproblem`'s rows."""


class Node:
    def __init__(self, branches: Branches, devices: Sequence[Formulation], weights: Floats) -> None:
        self.branches, self.variables = branches, Variables(devices, weights)
        is_tied = any(device.equalities for device in devices)
        self.subproblem: Subproblem = (TiedSteps if is_tied else SupplyCurve)(self.variables)
        self._rows, self._weights = len(branches.outflow), weights / weights.mean()

    def start(self, penalty: float, price: float) -> None:
        """From no flow, at one price everywhere."""
        self._set_penalty(penalty)
        inner = np.clip(0.0, self.variables.lower, self.variables.upper)[: self.subproblem.rows]
        pull = price * self.branches.outflow[:, None] / self.penalties[: self._rows]
        self.state = np.vstack([np.broadcast_to(pull, (self._rows, len(self._weights))), inner])
        self._last_agreed = np.zeros(self.state.shape)

    def _set_penalty(self, penalty: float) -> None:
        inner = self.subproblem.set_slope(self.branches.set_penalty(penalty))
        self.penalty, self.penalties = penalty, np.vstack([penalty * self.branches.weights, inner[:, None]])
        self._norm = np.sqrt(self.penalties * self._weights)

    def scale_penalty(self, factor: float, agreed: Floats) -> None:
        """The multipliers stay as they are."""
        self._set_penalty(self.penalty * factor)
        rows = self._rows
        self.state = np.vstack([agreed + (self.state[:rows] - agreed) / factor, self.state[rows:]])

    def propose(self) -> Floats:
        """Solves the bus's own problem. Returns its copies less their scaled multipliers."""
        branches, targets = self.branches, self.state[: self._rows]
        nearest = branches.nearest(targets)
        wanted = branches.outflow @ nearest + branches.fixed_loss
        price, inner = self.subproblem.solve(wanted, self.state[self._rows :])
        own = branches.at_price(nearest, price)
        proposal = own + own - targets
        self._pending = targets, wanted, price, own, inner, proposal
        return np.asarray(proposal)

    def settle(self, theirs: Floats, relaxation: float) -> Iterate:
        """Ends the round with the neighbours' proposals."""
        targets, wanted, price, own, inner, proposal = self._pending
        agreed = self.branches.agreed((proposal + theirs) * 0.5)
        iterate, targets = (
            Iterate(self.state, wanted, price, own, agreed, inner),
            targets + relaxation * (agreed - own),
        )
        self.state = np.concatenate([targets, inner]) if len(inner) else targets
        return iterate

    def scaled(self, change: Floats) -> Floats:
        """A change of state as a vector whose length no plain round can increase."""
        return np.ravel(change * self._norm)

    def figures(self, iterates: Sequence[Iterate]) -> Floats:
        """[squared primal residual, squared dual residual or objective; round], at the present penalty."""
        _, wanted, _, own, agreed, inner = map(np.array, zip(*iterates, strict=True))
        values = np.concatenate([agreed, inner], axis=1)
        moves = np.diff(values, axis=0, prepend=[self._last_agreed]) * self.penalties
        self._last_agreed = values[-1]
        on_branches = self.branches.link_cost(agreed) + self.branches.overload_cost(agreed)
        objective = self.variables.cost(self.subproblem.values(wanted, inner))
        objective += on_branches @ self.variables.weights
        return np.array([((own - agreed) ** 2).sum(axis=(1, 2)), (moves**2).sum(axis=(1, 2)), objective])

    def movement(self, iterate: Iterate, since: Iterate, then_penalty: float) -> tuple[float, float]:
        """How far the multipliers, and the copies, have moved: squared, in the norm of `scaled`."""
        rows, norm = self._rows, self._norm[: self._rows]
        before = (since.state[:rows] - since.own) * then_penalty / self.penalty
        changes = iterate.state[:rows] - iterate.own - before, iterate.own - since.own
        multipliers, copies = (float(((change * norm) ** 2).sum()) for change in changes)
        return multipliers, copies
