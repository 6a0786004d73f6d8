"""The root's end of the rounds. It numbers them, and chooses whether figures go up summed or by port."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from deeds.agents.backends.newton.arrays import BLOCK
from deeds.agents.context import Context
from deeds.agents.interior.bus import Bus
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root import quasiseparable, schur
from deeds.agents.interior.root.constraints import Flowgates
from deeds.agents.interior.root.rows import ActiveRows
from deeds.agents.memory import require_memory
from deeds.agents.program import Program
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import (
    Correct,
    Correction,
    Linearisation,
    Linearise,
    Order,
    Predict,
    Prediction,
    Rows,
    Start,
    Started,
)

AnyOrder = TypeVar("AnyOrder", bound=Order)


class Rounds:
    """Takes prices by row, and turns what comes up into flows and rows."""

    def __init__(self, context: Context, bus: Bus, flowgates: Flowgates) -> None:
        self._context, self._horizon, self._sums_only = (
            context,
            context.view.horizon,
            context.settings.sums_only,
        )
        self.bus, self.flowgates, self.count = bus, flowgates, 1
        monitored, ports = len(flowgates.power_flow.line_ids), len(flowgates.coefficients)
        small = 8 * monitored * max(self._horizon, ports) <= PARAMETERS.summed_bytes
        self._ptdf = flowgates.power_flow.ptdf(np.arange(monitored)) if self._sums_only or small else None
        self._by_port = self._ptdf is None

    def numbered(self, order: AnyOrder) -> AnyOrder:
        self.count += 1
        return replace(order, round=self.count)

    def start(self, order: Start, rows: ActiveRows) -> Program[Started]:
        self._rows, self._by_port = rows, self._ptdf is None
        self._started = yield from self.bus.start(self.numbered(replace(order, ptdf=self._ptdf)))
        self._by_flowgate = np.empty((len(self._started.free), 0))
        """[free port, flowgate]: the coefficients."""
        return self._started

    def linearise(self, primal_step: float, dual_step: float, *, keep: bool) -> Program[Linearisation]:
        rows, in_play = self._rows, None
        if rows.changed:
            new = self.flowgates.coefficients[self._started.free, self._by_flowgate.shape[1] :]
            self._by_flowgate, rows.changed = np.hstack([self._by_flowgate, new]), False
            counts = np.array([len(rows.steps)]) if self._started.tied.size else np.bincount(rows.steps)
            self._by_port |= 4 * int(counts @ (counts + 1)) > PARAMETERS.summed_bytes and not self._sums_only
            if self._by_port and self._started.states is not None:
                counts = np.append(np.bincount(rows.steps // BLOCK), len(self._started.states))
            require_memory(
                self._context, len(rows.steps), 24 * int(counts @ (counts + 1)), "a shorter horizon"
            )
            in_play = (
                None if self._by_port else Rows(steps=rows.steps, flowgates=rows.numbers, new_flowgates=new)
            )
        order = Linearise(
            primal_step=primal_step,
            dual_step=dual_step,
            keep=keep,
            by_port=self._by_port,
            prices=self._down(rows.prices),
            in_play=in_play,
        )
        return self.bus.iterations.linearise(self.numbered(order))

    def predict(self, price_change: Floats) -> Program[Prediction]:
        return self.bus.iterations.predict(self.numbered(Predict(price_change=self._down(price_change))))

    def correct(self, price_change: Floats, barrier: float, weight: float) -> Program[Correction]:
        order = Correct(price_change=self._down(price_change), barrier=barrier, second_order=weight)
        return self.bus.iterations.correct(self.numbered(order))

    def _down(self, prices: Floats) -> Floats:
        return self._by_flowgate @ self._rows.by_flowgate(-prices) if self._by_port else prices[None]

    def flows(self, injections: Floats, ports: Ints | None = None) -> Floats:
        """[monitored flow, step], from what came up for these ports, or else for the free ones."""
        if not self._by_port:
            return injections
        return self.flowgates.power_flow.flows(self._started.free if ports is None else ports, injections)

    def in_rows(self, injections: Floats) -> Floats:
        if not self._by_port:
            return np.asarray(injections[0])
        return np.asarray((self._by_flowgate.T @ injections)[self._rows.numbers, self._rows.steps])

    def factorised(self, system: Linearisation) -> schur.Solve:
        steps, untied, tied = self._rows.steps, system.untied, system.tied
        if self._by_port:
            is_tied = np.isin(self._started.free, self._started.tied)
            # In Fortran's order, so that the rows of a step lie together.
            of_tied, of_untied = (
                self._by_flowgate[ports].T.copy()[self._rows.numbers].T for ports in (is_tied, ~is_tied)
            )
            untied = None if untied is None else schur.project_untied(steps, of_untied, untied)
            if tied is not None and system.states is not None and self._started.states is not None:
                ports, ranks = self._started.states.T
                owners = np.column_stack([self._started.tied.searchsorted(ports), ranks])
                within = schur.with_diagonal(steps, self._rows.compliance, untied)
                return quasiseparable.factorised(steps, within, of_tied, tied, system.states, owners)
            tied = None if tied is None else schur.project_tied(steps, of_tied, tied, self._horizon)
        else:
            untied = None if untied is None else untied[0]
            tied = None if tied is None else schur.unpacked(tied[0], len(steps))
        return schur.factorised(steps, self._rows.compliance, untied, tied)
