"""What an algorithm cannot model."""

from deeds.agents.algorithms import ALGORITHMS
from deeds.cases.errors import InputError
from deeds.cases.model.problem import KINDS, Problem


def require_support(problem: Problem, algorithm: str) -> None:
    """On the MW grid, an algorithm models only generators and curtailable loads, under hard limits."""
    entry = ALGORITHMS[algorithm]
    if not entry.needs_grid:
        if problem.contingencies and entry.network == "own lines":
            raise InputError(f"{algorithm} cannot model contingencies (N-1). Use --algorithm p-deeds")
        return
    listed = {kind.key: [d.id for d in getattr(problem, kind.key) if not d.gridded] for kind in KINDS}
    listed["shiftable loads"] = [load.id for load in problem.loads if load.shiftable]
    listed["contingencies"] = list(problem.contingencies)
    found = [
        f"{name} ({ids[0]}{f' and {len(ids) - 1:,} more' * (len(ids) > 1)})"
        for name, ids in listed.items()
        if ids
    ]
    terms = {
        "priced shortage (shortage_price)": problem.shortage_price,
        "priced overload (overload_price)": problem.overload_price,
        "continuous decisions (--step puts them on a grid)": problem.continuous,
    }
    if found := found + [name for name, given in terms.items() if given]:
        raise InputError(f"{algorithm} cannot model {', '.join(found)}. Use --algorithm p-deeds")
