"""What the algorithms of the paper cannot model."""

from deeds.cases.errors import InputError
from deeds.cases.model.problem import KINDS, Problem


def require_support(problem: Problem, algorithm: str) -> None:
    """Only p-deeds models more than generators and curtailable loads on the MW grid, under hard limits."""
    if algorithm == "p-deeds":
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
