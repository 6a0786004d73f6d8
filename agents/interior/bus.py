"""One bus's part in a run of the interior point: it passes each order down, and answers for its subtree."""

from dataclasses import replace

import numpy as np

from deeds.agents.context import Context, Outcome
from deeds.agents.interior.devices import OwnDevices
from deeds.agents.interior.iterations import Iterations
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.sharing import BY_PORT, Sharing, Summed
from deeds.agents.interior.subproblem import Subproblem
from deeds.agents.program import Program, Send, receive, relay
from deeds.agents.sweeps import gather
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.interior import (
    Conclude,
    Correct,
    Correction,
    Findings,
    Linearisation,
    Linearise,
    Predict,
    Prediction,
    Review,
    Scales,
    Start,
    Started,
    Tabulate,
)


class Bus:
    def __init__(self, context: Context) -> None:
        self._context, self.devices = context, OwnDevices(context)
        self._ports: dict[int, slice] = {}
        """By child: its ports, among the subtree's."""
        self._unsummed: set[str] = set()
        self.iterations: Iterations

    def scales(self) -> Program[Scales]:
        parts = [self.devices.scales(), *(yield from gather(self._context, Scales))]
        total = parts[0]
        for child, part in zip(self._context.place.children, parts[1:], strict=True):
            self._ports[child] = slice(total.ports, total.ports + part.ports)
            total = Scales(
                round=1,
                ports=total.ports + part.ports,
                demand_mw=total.demand_mw + part.demand_mw,
                ranges=total.ranges + part.ranges,
                range_exponents=total.range_exponents + part.range_exponents,
                prices=total.prices + part.prices,
                price_exponents=total.price_exponents + part.price_exponents,
                highest_price=max(total.highest_price, part.highest_price),
                on_grid=total.on_grid + part.on_grid,
                faults=total.faults + part.faults,
                fault_steps=total.fault_steps + part.fault_steps,
            )
        return total

    def follow(self, parent: int) -> Program[Outcome]:
        yield Send(parent, (yield from self.scales()))
        while not isinstance(order := (yield from receive(parent, Message)), Conclude):
            if isinstance(order, Tabulate):
                yield from self.tabulate(order, self._context)
                continue
            if not isinstance(order, Start):
                raise ProtocolError(f"bus {parent} sent {type(order).__name__} where Start was due")
            yield Send(parent, (yield from self.start(order)))
            yield Send(parent, (yield from self.review((yield from self._iterate(parent)))))
        return (yield from self.conclude(order))

    def _iterate(self, parent: int) -> Program[Review]:
        iterations = self.iterations
        if not iterations.ports and len(iterations.children) == 1:  # The child's answer is the subtree's.
            down, up = (Linearise, Predict, Correct), (Linearisation, Prediction, Correction)
            return relay(parent, down, next(iter(iterations.children)), up, Review)
        return iterations.follow(parent)

    def start(self, order: Start) -> Program[Started]:
        ptdf, context = order.ptdf, self._context
        for child, part in self._ports.items():
            yield Send(child, order if ptdf is None else replace(order, ptdf=ptdf[part]))
        ports, horizon = self.devices.start(order), context.view.horizon
        sharing: Sharing = BY_PORT if ptdf is None else Summed(horizon, ptdf)
        own, injections, cost, generation_cost = {}, [], 0.0, 0.0
        for i, port in enumerate(ports):
            # The root's port always takes part, so that every round has an answer.
            if isinstance(port, Subproblem) and (port.size or (not i and context.place.parent is None)):
                own[i] = port
            else:
                cost, generation_cost = cost + port.cost, generation_cost + port.generation_cost
            injections.append(sharing.flows(i, np.zeros(horizon) if i in own else port.injection))
        off_grid = [
            sharing.flows(*each)
            for each in enumerate(self.devices.on_grid.fixed_injections(len(ports)) or ())
        ]
        free, tied = [np.array(list(own), np.int64)], [np.array([i for i in own if own[i].is_tied], np.int64)]
        count, children, states = len(own), {}, []
        if horizon > PARAMETERS.whole_steps:
            states = [np.column_stack(np.broadcast_arrays(i, own[i].blocks.ranks)) for i in tied[0].tolist()]
        pairs, is_linear = sum([2 * port.size for port in ports]), all(port.is_linear for port in ports)
        for child, part in self._ports.items():
            below = yield from receive(child, Started)
            if len(below.free):
                children[child] = slice(count, count := count + len(below.free))
                free.append(part.start + below.free)
                tied.append(part.start + below.tied)
            states += [] if below.states is None else [np.add(below.states, (part.start, 0))]
            injections.append(below.injections)
            off_grid += [] if below.off_grid is None else [below.off_grid]
            cost, generation_cost = cost + below.cost, generation_cost + below.generation_cost
            pairs, is_linear = pairs + below.pairs, is_linear and below.is_linear
        if ptdf is None and context.view.own.devices and context.place.parent is not None:
            self._unsummed.add("injection")
        later = sharing if ptdf is None else Summed(horizon, ptdf[free[0]])
        self.iterations = Iterations(list(own.values()), children, later)
        return Started(
            round=order.round,
            free=np.concatenate(free),
            tied=np.concatenate(tied),
            injections=sharing.together(injections),
            cost=cost,
            generation_cost=generation_cost,
            pairs=pairs,
            is_linear=is_linear,
            off_grid=sharing.together(off_grid) if off_grid else None,
            states=np.concatenate(states) if states else None,
        )

    def review(self, order: Review) -> Program[Findings]:
        for child, part in self._ports.items():
            yield Send(child, Review(round=order.round, keep=order.keep, prices=order.prices[part]))
        if self.iterations.sharing is BY_PORT and self._context.place.parent is not None:
            self._unsummed |= {"injection", "response"} if self.iterations.ports else set()
        total = self.devices.review(order)
        for child in self._ports:
            below = yield from receive(child, Findings)
            candidate = below if below.branching_score > total.branching_score else total
            total = Findings(
                round=order.round,
                shortage=total.shortage + below.shortage,
                surplus=total.surplus + below.surplus,
                bound_gain=total.bound_gain + below.bound_gain,
                branching_score=candidate.branching_score,
                branching_bus=candidate.branching_bus,
                wasteful_stores=total.wasteful_stores + below.wasteful_stores,
            )
        return total

    def tabulate(self, order: Tabulate, context: Context) -> Program[Outcome]:
        """The root's `context` holds the flowgates' limits."""
        for child, part in self._ports.items():
            yield Send(child, replace(order, inside=order.inside[part], ptdf=order.ptdf[part]))
        outcome = yield from self.devices.on_grid.tabulate(order, self.devices.values(order.after), context)
        self._unsummed.update(outcome.unsummed)
        return outcome

    def conclude(self, order: Conclude) -> Program[Outcome]:
        for child in self._ports:
            yield Send(child, order)
        unsummed, place = tuple(sorted(self._unsummed)), self._context.place
        prices = None if order.prices is None else self.devices.solutions[order.prices].prices
        if order.schedule is None:
            ramps = () if prices is None else self.devices.binding_ramps(prices)
            return Outcome(None, binding_ramps=ramps, unsummed=unsummed, place=place)
        assert prices is not None
        prices, dispatch = prices / self.devices.weights, self.devices.dispatch(order.schedule)
        return Outcome(None, prices=prices, dispatch=dispatch, unsummed=unsummed, place=place)
