"""Lambda iteration: bisection on one price for each step. It ignores ramps and the limits of lines."""

import numpy as np

from deeds import Generator, InputError, Problem
from deeds.algorithm import Algorithm, Bus, Floats, Message, Outcome, Program, Vector


class Surplus(Message):
    mw: Vector


def output(unit: Generator, price: Floats) -> Floats:
    """Where its marginal cost meets the price."""
    slope = np.maximum(2 * np.asarray(unit.quadratic), 1e-9)
    return np.clip((price - unit.linear) / slope, unit.p_min, unit.p_max)


def surplus(bus: Bus, price: Floats, round: int) -> Program[Floats]:
    """The island's supply less its demand: summed up the tree, and then passed down."""
    mw = sum((output(unit, price) for unit in bus.own.generators), np.zeros(bus.own.horizon))
    mw -= sum(load.demand for load in bus.own.loads)
    for child in bus.children:
        mw += (yield from bus.receive(child, Surplus)).mw
    if bus.parent is not None:
        yield from bus.send(bus.parent, Surplus(mw=mw, round=round))
        mw = (yield from bus.receive(bus.parent, Surplus)).mw
    for child in bus.children:
        yield from bus.send(child, Surplus(mw=mw, round=round))
    return mw


def solve(bus: Bus) -> Program[Outcome]:
    high = np.full(bus.own.horizon, bus.options["price_cap"])
    low = -high
    below = yield from surplus(bus, low, 1)
    above = yield from surplus(bus, high, 2)
    if (below > 0).any() or (above < 0).any():
        return Outcome(reason="no price within price_cap balances supply and demand")
    for round in range(3, 3 + bus.options["halvings"]):
        price = (low + high) / 2
        mw = yield from surplus(bus, price, round)
        low, below = np.where(mw < 0, (price, mw), (low, below))
        high, above = np.where(mw < 0, (high, above), (price, mw))
        if bus.parent is None:
            bus.record(round, imbalance_mw=abs(mw).max())
    # Between the outputs at the two prices lies a mix that balances exactly.
    share = -below / np.maximum(above - below, 1e-12)
    mix = {unit: (1 - share) * output(unit, low) + share * output(unit, high) for unit in bus.own.generators}
    return Outcome(schedule=mix | {load: load.demand for load in bus.own.loads}, prices=(low + high) / 2)


def check(problem: Problem) -> None:
    if problem.storage or problem.links or any(g.piecewise or g.discrete for g in problem.generators):
        raise InputError("lambda-iteration models only loads, and generators with quadratic costs")


ALGORITHM = Algorithm(
    name="lambda-iteration", solve=solve, check=check, options={"halvings": 30, "price_cap": 1000.0}
)
