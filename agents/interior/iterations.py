"""One bus's part in the three rounds of an iteration: pass the order down, and answer for the subtree."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.sharing import BY_PORT, Sharing, Summed
from deeds.agents.interior.subproblem import Subproblem
from deeds.agents.program import Program, Send, Wait
from deeds.cases.model.problem import Floats
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.interior import (
    Correct,
    Correction,
    Linearisation,
    Linearise,
    Predict,
    Prediction,
    Review,
)


class Iterations:
    """Lasts for one solve, and covers only the ports that have variables.

    Nearly all of a run's messages pass through here, so it makes few calls and few objects.
    """

    def __init__(self, ports: list[Subproblem], children: dict[int, slice], sharing: Sharing) -> None:
        """`children` gives each child's ports, among the subtree's."""
        self.ports, self.children, self.sharing = ports, children, sharing
        self._waits = [Wait(child) for child in children]
        self._by_flowgate = np.empty((len(ports), 0))
        """[own port, flowgate]: the coefficients, while figures go up summed."""

    def follow(self, parent: int) -> Program[Review]:
        """Answers the parent's orders until the solve ends."""
        wait = Wait(parent)
        while True:
            _, order = yield wait
            if answer := _ANSWERS.get(type(order)):
                yield Send(parent, (yield from answer(self, order)))
            elif isinstance(order, Review):
                return order
            else:
                raise ProtocolError(f"bus {parent} sent {type(order).__name__} within a solve")

    def _adopt(self, order: Linearise) -> Sharing:
        rows = order.in_play
        if order.by_port:
            self.sharing = BY_PORT
        elif rows:
            assert isinstance(self.sharing, Summed)
            self._by_flowgate = np.hstack([self._by_flowgate, rows.new_flowgates[: len(self.ports)]])
            self.sharing = replace(
                self.sharing, steps=rows.steps, coefficients=self._by_flowgate[:, rows.flowgates]
            )
        return self.sharing

    def linearise(self, order: Linearise) -> Program[Linearisation]:
        sharing, rows = self._adopt(order), order.in_play
        for child, ports in self.children.items():
            theirs = order
            if order.by_port or rows:
                theirs = Linearise(
                    round=order.round,
                    primal_step=order.primal_step,
                    dual_step=order.dual_step,
                    keep=order.keep,
                    by_port=order.by_port,
                    prices=sharing.part(order.prices, ports),
                    in_play=rows and replace(rows, new_flowgates=rows.new_flowgates[ports]),
                )
            yield Send(child, theirs)
        injections, predictor, states = [], [], []
        untied: list[Floats] = []
        tied: list[Floats] = []
        cost = generation_cost = dual = complementarity = residual = 0.0
        for index, port in enumerate(self.ports):
            if order.keep:
                port.keep()
            horizon = len(prices := sharing.prices(order.prices, index))
            in_blocks = order.by_port and horizon > PARAMETERS.whole_steps and port.is_tied
            sums, by_step = port.linearise(prices, order.primal_step, order.dual_step, in_blocks=in_blocks)
            injections.append(sharing.flows(index, by_step[:horizon]))
            predictor.append(sharing.rows(index, by_step[horizon : 2 * horizon]))
            response = by_step[2 * horizon :]
            if in_blocks:
                response, own = port.blocks.parts(response)
                states.append(own)
            (tied if port.is_tied else untied).append(sharing.response(index, response))
            cost, generation_cost = cost + sums[0], generation_cost + sums[1]
            dual, complementarity = dual + sums[2], complementarity + sums[3]
            residual = max(residual, sums[4])
        for wait in self._waits:
            _, part = yield wait
            if not isinstance(part, Linearisation):
                raise _out_of_turn(wait, part, Linearisation)
            injections.append(part.injections)
            predictor.append(part.predictor)
            untied += () if part.untied is None else (part.untied,)
            tied += () if part.tied is None else (part.tied,)
            states += () if part.states is None else (part.states,)
            cost, generation_cost = cost + part.cost, generation_cost + part.generation_cost
            dual, complementarity = dual + part.dual, complementarity + part.complementarity
            residual = max(residual, part.residual)
        return Linearisation(
            round=order.round,
            injections=sharing.together(injections),
            cost=cost,
            generation_cost=generation_cost,
            dual=dual,
            complementarity=complementarity,
            residual=residual,
            predictor=sharing.together(predictor),
            untied=sharing.together(untied) if untied else None,
            tied=sharing.together(tied) if tied else None,
            states=sharing.together(states) if states else None,
        )

    def predict(self, order: Predict) -> Program[Prediction]:
        sharing, changes = self.sharing, order.price_change
        for child, ports in self.children.items():
            part = sharing.part(changes, ports)
            yield Send(child, order if part is changes else Predict(round=order.round, price_change=part))
        centring, second_order, primal, dual = [], [], np.inf, np.inf
        primal_term = dual_term = cross_term = 0.0
        for index, port in enumerate(self.ports):
            horizon = len(change := sharing.prices(changes, index))
            sums, by_step = port.predict(change)
            centring.append(sharing.rows(index, by_step[:horizon]))
            second_order.append(sharing.rows(index, by_step[horizon:]))
            primal, dual = min(primal, sums[0]), min(dual, sums[1])
            primal_term, dual_term, cross_term = (
                primal_term + sums[2],
                dual_term + sums[3],
                cross_term + sums[4],
            )
        for wait in self._waits:
            _, below = yield wait
            if not isinstance(below, Prediction):
                raise _out_of_turn(wait, below, Prediction)
            centring.append(below.centring)
            second_order.append(below.second_order)
            primal, dual = min(primal, below.primal_step), min(dual, below.dual_step)
            primal_term, dual_term = primal_term + below.primal_term, dual_term + below.dual_term
            cross_term += below.cross_term
        return Prediction(
            round=order.round,
            primal_step=primal,
            dual_step=dual,
            primal_term=primal_term,
            dual_term=dual_term,
            cross_term=cross_term,
            centring=sharing.together(centring),
            second_order=sharing.together(second_order),
        )

    def correct(self, order: Correct) -> Program[Correction]:
        sharing, changes, barrier, weight = (
            self.sharing,
            order.price_change,
            order.barrier,
            order.second_order,
        )
        for child, ports in self.children.items():
            theirs = order
            if (part := sharing.part(changes, ports)) is not changes:
                theirs = Correct(round=order.round, price_change=part, barrier=barrier, second_order=weight)
            yield Send(child, theirs)
        injections, primal, dual = [], np.inf, np.inf
        for index, port in enumerate(self.ports):
            longest, change = port.correct(sharing.prices(changes, index), barrier, weight)
            injections.append(sharing.flows(index, change))
            primal, dual = min(primal, longest[0]), min(dual, longest[1])
        for wait in self._waits:
            _, below = yield wait
            if not isinstance(below, Correction):
                raise _out_of_turn(wait, below, Correction)
            injections.append(below.injections)
            primal, dual = min(primal, below.primal_step), min(dual, below.dual_step)
        return Correction(
            round=order.round, primal_step=primal, dual_step=dual, injections=sharing.together(injections)
        )


_ANSWERS: dict[type, Callable[[Iterations, Any], Program[Message]]] = {
    Linearise: Iterations.linearise,
    Predict: Iterations.predict,
    Correct: Iterations.correct,
}


def _out_of_turn(wait: Wait, message: Message, kind: type) -> ProtocolError:
    return ProtocolError(f"bus {wait.sender} sent {type(message).__name__} where {kind.__name__} was due")
