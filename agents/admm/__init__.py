"""ADMM for the DC optimal power flow, between neighbours. docs/admm.md gives the equations.

The package uses only the public interface, `deeds.algorithm`, as a user's own algorithm would.
"""

import math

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
    if problem.horizon > PARAMETERS.longest_tied_horizon:
        found[f"ramps, storage or shifting over more than {PARAMETERS.longest_tied_horizon} steps"] = [
            *(g.id for g in generators if min(g.ramp_up, g.ramp_down) < math.inf),
            *(store.id for store in problem.storage),
            *(load.id for load in problem.loads if load.shiftable),
        ]
    if named := [
        f"{what} ({ids[0]}{f' and {len(ids) - 1:,} more' * (len(ids) > 1)})"
        for what, ids in found.items()
        if ids
    ]:
        raise InputError(f"admm cannot model {', '.join(named)}. Use --algorithm p-deeds")


ADMM = Algorithm(
    name="admm",
    solve=solve,
    options={"max_rounds": 20_000, "tolerance": 1e-5, "penalty": 1.0, "adaptive": True, "accelerated": True},
    decisions="continuous",
    check=check,
    stops_early=True,
)
