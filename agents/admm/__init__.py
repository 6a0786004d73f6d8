"""ADMM for the DC optimal power flow, between neighbours. docs/admm.md gives the equations.

The package uses only the public interface, `deeds.algorithm`, as a user's own algorithm would.
"""

import math
from collections import Counter

from deeds import InputError, Problem
from deeds.agents.admm.iterations import solve
from deeds.agents.admm.parameters import PARAMETERS
from deeds.algorithm import Algorithm


def check(problem: Problem) -> None:
    generators = problem.generators
    found = {
        "valve points": [g.id for g in generators if g.valve_amplitude],
        "prohibited zones": [g.id for g in generators if g.prohibited],
        "non-convex costs": [g.id for g in generators if not (g.convex or g.discrete)],
    }
    if named := [
        f"{what} ({ids[0]}{f' and {len(ids) - 1:,} more' * (len(ids) > 1)})"
        for what, ids in found.items()
        if ids
    ]:
        raise InputError(f"admm cannot model {', '.join(named)}. Use --algorithm p-deeds")
    _require_small_buses(problem)


def _require_small_buses(problem: Problem) -> None:
    steps = problem.horizon
    equalities = Counter(load.bus for load in problem.loads if load.shiftable)
    for store in problem.storage:
        equalities[store.bus] += steps
    for generator in problem.generators:
        equalities[generator.bus] += (steps - 1) * (min(generator.ramp_up, generator.ramp_down) < math.inf)
    for bus, count in equalities.items():
        if count and steps + count > PARAMETERS.most_tied_rows:
            raise InputError(
                f"bus {bus} is too large for admm: its steps, and its equations for ramps, storage and "
                f"shifting, number {steps + count:,}, past the limit of {PARAMETERS.most_tied_rows:,}. "
                "Use a shorter horizon, or --algorithm p-deeds"
            )


ADMM = Algorithm(
    name="admm",
    solve=solve,
    options={"max_rounds": 20_000, "tolerance": 1e-5, "penalty": 1.0, "adaptive": True, "accelerated": True},
    decisions="continuous",
    check=check,
    stops_early=True,
)
