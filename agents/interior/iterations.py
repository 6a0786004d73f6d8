"""One bus's part in the three rounds of an iteration: pass the order down, and answer for the subtree."""

from dataclasses import replace

import numpy as np

from deeds.agents.interior.sharing import ByPort, Sharing, Summed
from deeds.agents.interior.subproblem import Subproblem
from deeds.agents.program import M, Program, Send, receive
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import (
    Correct,
    Correction,
    Linearisation,
    Linearise,
    Predict,
    Prediction,
)


class Iterations:
    """Lasts for one solve, and covers only the ports that have variables."""

    def __init__(self, ports: list[Subproblem], children: dict[int, slice], sharing: Sharing) -> None:
        """`children` gives each child's ports, among the subtree's."""
        self.ports, self.children, self.sharing = ports, children, sharing
        self._by_flowgate = np.empty((len(ports), 0))
        """[own port, flowgate]: the coefficients, while figures go up summed."""

    def linearise(self, order: Linearise) -> Program[Linearisation]:
        rows = order.in_play
        if order.by_port:
            self.sharing = ByPort()
        elif rows:
            assert isinstance(self.sharing, Summed)
            self._by_flowgate = np.hstack([self._by_flowgate, rows.new_flowgates[: len(self.ports)]])
            self.sharing = replace(
                self.sharing, steps=rows.steps, coefficients=self._by_flowgate[:, rows.flowgates]
            )
        sharing = self.sharing
        for child, ports in self.children.items():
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
        parts = [self._linearise(index, port, order) for index, port in enumerate(self.ports)]
        parts += yield from self._answers(Linearisation)
        return (
            parts[0]
            if len(parts) == 1
            else Linearisation(
                round=order.round,
                injections=sharing.together([part.injections for part in parts]),
                cost=sum([part.cost for part in parts]),
                generation_cost=sum([part.generation_cost for part in parts]),
                dual=sum([part.dual for part in parts]),
                complementarity=sum([part.complementarity for part in parts]),
                residual=max([part.residual for part in parts]),
                predictor=sharing.together([part.predictor for part in parts]),
                untied=self._together_if_any([part.untied for part in parts]),
                tied=self._together_if_any([part.tied for part in parts]),
            )
        )

    def _linearise(self, index: int, port: Subproblem, order: Linearise) -> Linearisation:
        sharing = self.sharing
        if order.keep:
            port.keep()
        horizon = len(prices := sharing.prices(order.prices, index))
        sums, by_step = port.linearise(prices, order.primal_step, order.dual_step)
        cost, generation_cost, dual, complementarity, residual = sums
        shared = sharing.response(index, by_step[2 * horizon :])
        return Linearisation(
            round=order.round,
            injections=sharing.flows(index, by_step[:horizon]),
            predictor=sharing.rows(index, by_step[horizon : 2 * horizon]),
            untied=None if port.is_tied else shared,
            tied=shared if port.is_tied else None,
            cost=cost,
            generation_cost=generation_cost,
            dual=dual,
            complementarity=complementarity,
            residual=residual,
        )

    def predict(self, order: Predict) -> Program[Prediction]:
        sharing, parts = self.sharing, []
        for child, ports in self.children.items():
            yield Send(
                child, Predict(round=order.round, price_change=sharing.part(order.price_change, ports))
            )
        for index, port in enumerate(self.ports):
            horizon = len(change := sharing.prices(order.price_change, index))
            (primal, dual, primal_term, dual_term, cross_term), by_step = port.predict(change)
            parts.append(
                Prediction(
                    round=order.round,
                    primal_step=primal,
                    dual_step=dual,
                    primal_term=primal_term,
                    dual_term=dual_term,
                    cross_term=cross_term,
                    centring=sharing.rows(index, by_step[:horizon]),
                    second_order=sharing.rows(index, by_step[horizon:]),
                )
            )
        parts += yield from self._answers(Prediction)
        return (
            parts[0]
            if len(parts) == 1
            else Prediction(
                round=order.round,
                primal_step=min([part.primal_step for part in parts]),
                dual_step=min([part.dual_step for part in parts]),
                primal_term=sum([part.primal_term for part in parts]),
                dual_term=sum([part.dual_term for part in parts]),
                cross_term=sum([part.cross_term for part in parts]),
                centring=sharing.together([part.centring for part in parts]),
                second_order=sharing.together([part.second_order for part in parts]),
            )
        )

    def correct(self, order: Correct) -> Program[Correction]:
        sharing, barrier, weight, parts = self.sharing, order.barrier, order.second_order, []
        for child, ports in self.children.items():
            change = sharing.part(order.price_change, ports)
            yield Send(
                child, Correct(round=order.round, price_change=change, barrier=barrier, second_order=weight)
            )
        for index, port in enumerate(self.ports):
            (primal, dual), change = port.correct(sharing.prices(order.price_change, index), barrier, weight)
            moved = sharing.flows(index, change)
            parts.append(Correction(round=order.round, primal_step=primal, dual_step=dual, injections=moved))
        parts += yield from self._answers(Correction)
        return (
            parts[0]
            if len(parts) == 1
            else Correction(
                round=order.round,
                primal_step=min([part.primal_step for part in parts]),
                dual_step=min([part.dual_step for part in parts]),
                injections=sharing.together([part.injections for part in parts]),
            )
        )

    def _answers(self, kind: type[M]) -> Program[list[M]]:
        answers = []
        for child in self.children:
            answers.append((yield from receive(child, kind)))
        return answers

    def _together_if_any(self, parts: list[Floats | None]) -> Floats | None:
        given = [part for part in parts if part is not None]
        return self.sharing.together(given) if given else None
