"""Turns a proof of infeasibility into the few steps and lines that a user can act on.

A proof is a set of prices at which, welfare aside, the units earn less than the limits are worth. Proofs
add up, so every step that fails by itself can be named at once.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from deeds.agents.off_grid import on_grid_only
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.coupling import Coupling
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Scope
from deeds.agents.priced.root.rounds import FREE, WHOLE_GRID
from deeds.agents.program import Program
from deeds.agents.survey import listed, unschedulable_units
from deeds.cases.model.problem import Floats
from deeds.cases.view import BusView
from deeds.protocol.messages.reports import Cause
from deeds.protocol.messages.survey import PriceSurvey

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Explanation:
    cause: Cause
    proof: Floats | None = None
    """[step, constraint], if it rests on ramps or zones: the buses then name those generators."""


def without_choice(coupling: Coupling, survey: PriceSurvey, view: BusView) -> Cause | None:
    """The cause, if a unit has no level at all, or if nothing is left to decide and a limit fails."""
    if cause := unschedulable_units(survey, view):
        return cause
    broken = np.where(coupling.limit < 0, 1.0, 0.0)
    broken[:, 0] = -np.sign(coupling.limit[:, 0])
    if survey.units or not broken.any():
        return None
    broken[:, 1:] *= not broken[:, 0].any()
    return _cause(coupling, broken, ramps=False)


def out_of_reach(dual: Dual, survey: PriceSurvey) -> Floats | None:
    """A proof from the survey alone, if at some step no sum of levels could balance."""
    proof = np.zeros(dual.coupling.limit.shape)
    needed = -dual.coupling.limit[:, 0]
    proof[:, 0] = np.sign(needed - np.clip(needed, survey.low, survey.high))
    return proof if proof.any() else None


def explain(dual: Dual, proof: Floats, view: BusView) -> Program[Explanation | None]:
    """None if the proof does not hold on the whole grid."""
    dual.rounds.respace(WHOLE_GRID)
    steps = np.argsort(-np.abs(proof).max(axis=1), kind="stable")[: Parameters.proof_steps]
    families = [
        _thinned(np.where(np.arange(len(proof))[:, None] == t, proof, 0.0)) for t in steps if proof[t].any()
    ]
    families.append(_thinned(proof))
    on_grid, in_reals = yield from _check(dual, proof, [tried for each in families for tried in each], "grid")
    real = bool((on_grid & in_reals).any())
    holds = iter(on_grid & in_reals if real else on_grid)
    *alone, together = [[tried for tried in family if next(holds)][:1] for family in families]
    parts = [found[0] for found in alone if found] or together
    if not parts:
        return None
    # Steps beyond those tried alone stay in, if the whole proof is about balance.
    short = (
        proof
        if len(proof) > Parameters.proof_steps and together and not proof[:, 1:].any()
        else sum(parts[1:], parts[0])
    )
    ramps = not (yield from _check(dual, proof, parts, "ramps"))[1].all()
    cause = _cause(dual.coupling, short, ramps)
    return Explanation(cause if real else on_grid_only(cause, view), short if ramps else None)


def _thinned(proof: Floats) -> list[Floats]:
    """Without its small prices, sparsest first. Each may or may not still be a proof."""
    scaled = proof / np.abs(proof).max()
    return [np.where(np.abs(scaled) > cut, scaled, 0.0) for cut in Parameters.proof_cuts]


def _check(
    dual: Dual, proof: Floats, candidates: list[Floats], relaxed: Literal["ramps", "grid"]
) -> Program[tuple[Flags, Flags]]:
    """Whether each candidate is a proof, and whether it would be one without what is `relaxed`."""
    constraints = np.flatnonzero(proof)
    prices = [candidate.take(constraints) for candidate in candidates]
    order = dual.order(Scope(0, dual.horizon, 0.0), constraints, [FREE] * len(prices), prices)
    values = yield from dual.ask(replace(order, rays=len(prices), probe=relaxed))
    loosened = values.exact + values.probed
    if relaxed == "grid":  # Balance is then exact.
        loosened += np.array([candidate[:, 0] for candidate in candidates]) @ dual.coupling.imbalance
        loosened += np.abs(order.prices).sum(axis=1) * Parameters.real_margin
    return values.exact < -values.noise, loosened < -values.noise


def _cause(coupling: Coupling, proof: Floats, ramps: bool) -> Cause:
    steps = tuple((np.flatnonzero(proof.any(axis=1)) + 1).tolist())
    columns = np.flatnonzero(proof[:, 1:].any(axis=0)) + 1
    lines = tuple(dict.fromkeys(coupling.line_id(column) for column in columns.tolist()))
    units = "the generators' ramps and zones" if ramps else "the units' ranges"
    if lines:
        what = f"no dispatch within {units} keeps {listed('line', lines)} within limits"
    elif (proof[:, 0] >= 0).all():
        what = f"{units} leave supply short of demand"
    elif (proof[:, 0] <= 0).all():
        what = f"{units} leave supply above demand"
    else:
        what = f"{units} do not let supply follow demand"
    return Cause(text=f"at {listed('step', steps)}, {what}", steps=steps, lines=lines)
