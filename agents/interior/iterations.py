"""One bus's part in the three rounds of an iteration: pass the order down, and answer for the subtree."""

from dataclasses import replace

import numpy as np

from deeds.agents.interior import schur
from deeds.agents.interior.subproblem import Subproblem
from deeds.agents.program import M, Program, Send, receive
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import (
    Correct,
    Correction,
    Linearisation,
    Linearise,
    Order,
    Predict,
    Prediction,
)


class Iterations:
    """Lasts for one solve, and covers only the ports that have variables."""

    def __init__(
        self,
        ports: list[Subproblem],
        children: dict[int, slice],
        ptdf: Floats | None,
        horizon: int,
        *,
        sums_only: bool,
    ) -> None:
        """`children` gives each child's ports, among the subtree's. `ptdf` is of the bus's own ports."""
        self.ports, self.children = ports, children
        self._ptdf, self._sums_only = ptdf, sums_only
        count = max([len(ports), *(part.stop for part in children.values())])
        nothing = np.empty(0, np.int64)
        self.layout = schur.Layout(horizon, nothing, nothing, np.empty((count, 0)))
        self._own = np.empty((len(ports), 0))
        """[own port, row]: the coefficients."""
        self.sent_response = False
        """Whether a response of the bus's own has left it unsummed."""

    def linearise(self, order: Linearise) -> Program[Linearisation]:
        rows = order.in_play
        for child, part in self.children.items():
            theirs = rows and replace(rows, new_flowgates=rows.new_flowgates[part])
            yield Send(child, replace(order, in_play=theirs) if rows and rows.new_flowgates.size else order)
        if rows:
            known = self.layout.by_flowgate
            known = np.hstack([known, rows.new_flowgates]) if rows.new_flowgates.size else known
            self.layout = schur.Layout(self.layout.horizon, rows.steps, rows.flowgates, known)
            self._own = self.layout.coefficients(np.arange(len(self.ports)))
        parts = [self._own_system(index, order) for index in range(len(self.ports))]
        parts += yield from self._answers(Linearisation)
        firsts = [*range(len(self.ports)), *(part.start for part in self.children.values())]
        system = Linearisation(
            round=order.round,
            injections=together(self._ptdf, [part.injections for part in parts]),
            cost=sum(part.cost for part in parts),
            generation_cost=sum(part.generation_cost for part in parts),
            dual=sum(part.dual for part in parts),
            complementarity=sum(part.complementarity for part in parts),
            residual=max(part.residual for part in parts),
            predictor=_total([part.predictor for part in parts]),
            schur_within=_total_if_any([part.schur_within for part in parts]),
            schur_across=_total_if_any([part.schur_across for part in parts]),
            untied=schur.stacked([(first, part.untied) for first, part in zip(firsts, parts, strict=True)]),
            tied=schur.stacked([(first, part.tied) for first, part in zip(firsts, parts, strict=True)]),
        )
        if self._sums_only or schur.is_worth_summing(self.layout, system):
            return schur.summed(self.layout, system)
        self.sent_response = bool(self.ports)
        return system

    def _own_system(self, index: int, order: Linearise) -> Linearisation:
        port = self.ports[index]
        if order.keep:
            port.keep()
        port.step(order.primal_step, order.dual_step)
        standing = port.evaluate(self._prices(index, order.prices))
        response, predictor = port.factor()
        held = schur.responses_of(0, response)
        return Linearisation(
            injections=shared(self._ptdf, index, port.injection),
            predictor=self._in_rows(index, predictor),
            untied=held.get("untied"),
            tied=held.get("tied"),
            **standing._asdict(),
        )

    def predict(self, order: Predict) -> Program[Prediction]:
        yield from self._pass_down(order)
        parts = []
        for index, port in enumerate(self.ports):
            steps, terms, corrector = port.predict(self._prices(index, order.price_change))
            centring, second_order = self._in_rows(index, corrector)
            parts.append(
                Prediction(
                    primal_step=steps[0],
                    dual_step=steps[1],
                    primal_term=terms[0],
                    dual_term=terms[1],
                    cross_term=terms[2],
                    centring=centring,
                    second_order=second_order,
                )
            )
        parts += yield from self._answers(Prediction)
        return Prediction(
            round=order.round,
            primal_step=min(part.primal_step for part in parts),
            dual_step=min(part.dual_step for part in parts),
            primal_term=sum(part.primal_term for part in parts),
            dual_term=sum(part.dual_term for part in parts),
            cross_term=sum(part.cross_term for part in parts),
            centring=_total([part.centring for part in parts]),
            second_order=_total([part.second_order for part in parts]),
        )

    def correct(self, order: Correct) -> Program[Correction]:
        yield from self._pass_down(order)
        parts = []
        for index, port in enumerate(self.ports):
            prices = self._prices(index, order.price_change)
            (primal, dual), change = port.correct(prices, order.barrier, order.second_order)
            parts.append(
                Correction(primal_step=primal, dual_step=dual, injections=shared(self._ptdf, index, change))
            )
        parts += yield from self._answers(Correction)
        return Correction(
            round=order.round,
            primal_step=min(part.primal_step for part in parts),
            dual_step=min(part.dual_step for part in parts),
            injections=together(self._ptdf, [part.injections for part in parts]),
        )

    def _pass_down(self, order: Order) -> Program[None]:
        for child in self.children:
            yield Send(child, order)

    def _answers(self, kind: type[M]) -> Program[list[M]]:
        answers = []
        for child in self.children:
            answers.append((yield from receive(child, kind)))
        return answers

    def _prices(self, port: int, by_row: Floats) -> Floats:
        """[step]: what an injection at an own port earns."""
        return -np.bincount(self.layout.steps, self._own[port] * by_row, self.layout.horizon)

    def _in_rows(self, port: int, injection: Floats) -> Floats:
        return np.asarray(self._own[port] * injection.take(self.layout.steps, axis=-1))


def shared(ptdf: Floats | None, port: int, injection: Floats) -> Floats:
    """A port's injection as it goes up: a row of its own or, given [port, flow] PTDFs, its share of each flow."""
    return injection[None] if ptdf is None else ptdf[port, :, None] * injection


def together(ptdf: Floats | None, injections: list[Floats]) -> Floats:
    return np.concatenate(injections) if ptdf is None else _total(injections)


def _total(arrays: list[Floats]) -> Floats:
    return sum(arrays[1:], arrays[0])


def _total_if_any(arrays: list[Floats | None]) -> Floats | None:
    given = [array for array in arrays if array is not None]
    return _total(given) if given else None
