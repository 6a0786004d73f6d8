"""One bus's part in a run of the interior point: it passes each order down, and answers for its subtree."""

from dataclasses import replace

import numpy as np

from deeds.agents.context import Context, Outcome
from deeds.agents.interior.devices import OwnDevices
from deeds.agents.interior.iterations import Iterations
from deeds.agents.interior.sharing import ByPort, Sharing, Summed
from deeds.agents.program import Program, Send, receive, relay
from deeds.agents.sweeps import gather
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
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
        ends = np.cumsum([part.ports for part in parts]).tolist()
        self._ports = dict(zip(self._context.place.children, map(slice, ends, ends[1:]), strict=True))
        return Scales(
            round=1,
            ports=ends[-1],
            demand_mw=sum(part.demand_mw for part in parts),
            ranges=sum(part.ranges for part in parts),
            range_exponents=sum(part.range_exponents for part in parts),
            prices=sum(part.prices for part in parts),
            price_exponents=sum(part.price_exponents for part in parts),
            highest_price=max(part.highest_price for part in parts),
            on_grid=sum(part.on_grid for part in parts),
            faults=tuple(fault for part in parts for fault in part.faults),
            fault_steps=tuple(step for part in parts for step in part.fault_steps),
        )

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
            return (yield from relay(parent, down, next(iter(iterations.children)), up, Review))
        while not isinstance(order := (yield from receive(parent, Message)), Review):
            if isinstance(order, Linearise):
                yield Send(parent, (yield from iterations.linearise(order)))
            elif isinstance(order, Predict):
                yield Send(parent, (yield from iterations.predict(order)))
            elif isinstance(order, Correct):
                yield Send(parent, (yield from iterations.correct(order)))
            else:
                raise ProtocolError(f"bus {parent} sent {type(order).__name__} within a solve")
        return order

    def start(self, order: Start) -> Program[Started]:
        ptdf, context = order.ptdf, self._context
        for child, part in self._ports.items():
            yield Send(child, order if ptdf is None else replace(order, ptdf=ptdf[part]))
        ports, nothing = self.devices.start(order), np.zeros(context.view.horizon)
        # The root's port always takes part, so that every round has an answer.
        free = [i for i, port in enumerate(ports) if port.size or (not i and context.place.parent is None)]
        idle = [port for i, port in enumerate(ports) if i not in free]
        injections = [nothing if i in free else port.injection for i, port in enumerate(ports)]
        off_grid = self.devices.on_grid.fixed_injections(len(ports))
        below = yield from gather(context, Started)
        ends = np.cumsum([len(free), *(len(part.free) for part in below)]).tolist()
        children = {c: slice(a, b) for c, a, b in zip(self._ports, ends, ends[1:], strict=False) if a < b}
        horizon, no_rows = context.view.horizon, (np.empty(0, np.int64), np.empty((0, 0)))
        sharing: Sharing = ByPort() if ptdf is None else Summed(horizon, ptdf, *no_rows)
        later = sharing if ptdf is None else Summed(horizon, ptdf[free], *no_rows)
        if ptdf is None and context.view.own.devices and context.place.parent is not None:
            self._unsummed.add("injection")
        self.iterations = Iterations([ports[i] for i in free], children, later)

        def joined(own: list[Floats], theirs: list[Floats | None]) -> Floats:
            parts = [sharing.flows(port, injection) for port, injection in enumerate(own)]
            return sharing.together(parts + [part for part in theirs if part is not None])

        def numbered(own: list[int], theirs: list[Ints]) -> Ints:
            shifted = (part.start + ports for part, ports in zip(self._ports.values(), theirs, strict=True))
            return np.concatenate([np.array(own, np.int64), *shifted])

        return Started(
            round=order.round,
            free=numbered(free, [part.free for part in below]),
            tied=numbered([i for i in free if ports[i].is_tied], [part.tied for part in below]),
            injections=joined(injections, [part.injections for part in below]),
            cost=sum(port.cost for port in idle) + sum(part.cost for part in below),
            generation_cost=sum(port.generation_cost for port in idle)
            + sum(part.generation_cost for part in below),
            pairs=sum(2 * port.size for port in ports) + sum(part.pairs for part in below),
            is_linear=all(port.is_linear for port in ports) and all(part.is_linear for part in below),
            off_grid=joined(off_grid, [part.off_grid for part in below]) if off_grid else None,
        )

    def review(self, order: Review) -> Program[Findings]:
        for child, part in self._ports.items():
            yield Send(child, replace(order, prices=order.prices[part]))
        if isinstance(self.iterations.sharing, ByPort) and self._context.place.parent is not None:
            self._unsummed |= {"injection", "response"} if self.iterations.ports else set()
        parts = [
            self.devices.review(order.prices[0], keep=order.keep),
            *(yield from gather(self._context, Findings)),
        ]
        candidate = max(parts, key=lambda part: part.branching_score)
        return Findings(
            round=order.round,
            shortage=np.sum([part.shortage for part in parts], axis=0),
            surplus=np.sum([part.surplus for part in parts], axis=0),
            bound_gain=sum(part.bound_gain for part in parts),
            branching_score=candidate.branching_score,
            branching_bus=candidate.branching_bus,
            wasteful_stores=sum(part.wasteful_stores for part in parts),
        )

    def tabulate(self, order: Tabulate, context: Context) -> Program[Outcome]:
        """The root's `context` holds the flowgates' limits."""
        for child, part in self._ports.items():
            yield Send(child, replace(order, inside=order.inside[part], ptdf=order.ptdf[part]))
        return (yield from self.devices.on_grid.tabulate(order, self.devices.values(order.after), context))

    def conclude(self, order: Conclude) -> Program[Outcome]:
        for child in self._ports:
            yield Send(child, order)
        outcome = Outcome(None, unsummed=tuple(sorted(self._unsummed)))
        prices = None if order.prices is None else self.devices.solutions[order.prices].prices
        if order.schedule is None:
            return (
                outcome
                if prices is None
                else replace(outcome, binding_ramps=self.devices.binding_ramps(prices))
            )
        assert prices is not None
        prices = prices / self._context.view.own.weights
        return replace(outcome, dispatch=self.devices.dispatch(order.schedule), prices=prices)
