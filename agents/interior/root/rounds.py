"""The root's end of the rounds: it numbers them, hands out coefficients, and turns injections into flows."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from deeds.agents.interior.bus import Bus
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.constraints import Flowgates
from deeds.agents.interior.root.rows import ActiveRows
from deeds.agents.interior.schur import Layout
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

O = TypeVar("O", bound=Order)  # noqa: E741


class Rounds:
    def __init__(self, bus: Bus, flowgates: Flowgates, horizon: int, *, sums_only: bool) -> None:
        self.bus, self.flowgates, self.count = bus, flowgates, 1
        monitored, ports = len(flowgates.power_flow.line_ids), len(flowgates.coefficients)
        small = 8 * monitored * max(horizon, ports) <= PARAMETERS.summed_bytes
        self._ptdf = flowgates.power_flow.ptdf(np.arange(monitored)) if sums_only or small else None
        self._free: Ints

    @property
    def layout(self) -> Layout:
        return self.bus.iterations.layout

    def numbered(self, order: O) -> O:
        self.count += 1
        return replace(order, round=self.count)

    def flows(self, ports: Ints, injections: Floats) -> Floats:
        """[monitored flow, step], from what came up for these ports."""
        return self.flowgates.power_flow.flows(ports, injections) if self._ptdf is None else injections

    def start(self, order: Start) -> Program[Started]:
        started = yield from self.bus.start(self.numbered(replace(order, ptdf=self._ptdf)))
        self._free = started.free
        return started

    def linearise(self, order: Linearise, rows: ActiveRows) -> Program[Linearisation]:
        if rows.changed:
            new = self.flowgates.coefficients[self._free, self.layout.by_flowgate.shape[1] :]
            order = replace(order, in_play=Rows(steps=rows.steps, flowgates=rows.numbers, new_flowgates=new))
            rows.changed = False
        return self.bus.iterations.linearise(self.numbered(order))

    def predict(self, order: Predict) -> Program[Prediction]:
        return self.bus.iterations.predict(self.numbered(order))

    def correct(self, order: Correct) -> Program[Correction]:
        return self.bus.iterations.correct(self.numbered(order))
