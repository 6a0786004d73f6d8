"""Turns a proof of infeasibility into the few steps and lines that a user can act on.

A proof is a set of prices at which, welfare aside, the units earn less than the limits are worth. Proofs
add up, so every step that fails by itself can be named at once.
"""

from dataclasses import dataclass, replace

import numpy as np

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.coupling import Coupling
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Scope
from deeds.agents.priced.root.rounds import FREE, WHOLE_GRID
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.reports import Cause
from deeds.protocol.messages.survey import PriceSurvey


@dataclass(frozen=True, eq=False)
class Explanation:
    cause: Cause
    proof: Floats | None = None
    """[step, constraint], if it rests on ramps or zones: the buses then name those generators."""


def without_choice(coupling: Coupling, survey: PriceSurvey) -> Cause | None:
    """The cause, if a unit has no level at all, or if nothing is left to decide and a limit fails."""
    if survey.unschedulable:
        units = _listed("unit", survey.unschedulable)
        return Cause(
            text=f"no output on this grid is within the range, ramps and zones of {units}", steps=(1,)
        )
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


def explain(dual: Dual, proof: Floats) -> Program[Explanation | None]:
    """None if the proof does not hold on the whole grid."""
    dual.rounds.respace(WHOLE_GRID)
    steps = np.argsort(-np.abs(proof).max(axis=1), kind="stable")[: Parameters.proof_steps]
    families = [
        _thinned(np.where(np.arange(len(proof))[:, None] == t, proof, 0.0)) for t in steps if proof[t].any()
    ]
    families.append(_thinned(proof))
    holds = iter((yield from _check(dual, proof, [tried for family in families for tried in family]))[0])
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
    _, without_ramps = yield from _check(dual, proof, parts)
    return Explanation(
        _cause(dual.coupling, short, not without_ramps.all()), None if without_ramps.all() else short
    )


def _thinned(proof: Floats) -> list[Floats]:
    """Without its small prices, sparsest first. Each may or may not still be a proof."""
    scaled = proof / np.abs(proof).max()
    return [np.where(np.abs(scaled) > cut, scaled, 0.0) for cut in Parameters.proof_cuts]


def _check(dual: Dual, proof: Floats, candidates: list[Floats]) -> Program[tuple[Floats, Floats]]:
    """Whether each candidate is a proof, and whether it would be one without ramps and zones."""
    constraints = np.flatnonzero(proof)
    prices = [candidate.take(constraints) for candidate in candidates]
    order = dual.order(Scope(0, dual.horizon, 0.0), constraints, [FREE] * len(prices), prices)
    values = yield from dual.ask(replace(order, rays=len(prices), probe="relaxation"))
    return values.exact < -values.noise, values.exact + values.probed < -values.noise


def _cause(coupling: Coupling, proof: Floats, ramps: bool) -> Cause:
    steps = tuple((np.flatnonzero(proof.any(axis=1)) + 1).tolist())
    columns = np.flatnonzero(proof[:, 1:].any(axis=0)) + 1
    lines = tuple(dict.fromkeys(coupling.line_id(column) for column in columns.tolist()))
    units = "the generators' ramps and zones" if ramps else "the units' ranges"
    if lines:
        what = f"no dispatch within {units} keeps {_listed('line', lines)} within limits"
    elif (proof[:, 0] >= 0).all():
        what = f"{units} leave supply short of demand"
    elif (proof[:, 0] <= 0).all():
        what = f"{units} leave supply above demand"
    else:
        what = f"{units} do not let supply follow demand"
    return Cause(text=f"at {_listed('step', steps)}, {what}", steps=steps, lines=lines)


def _listed(noun: str, items: tuple[object, ...]) -> str:
    names = ", ".join(map(str, items[:12])) + (f" and {len(items) - 12} more" if len(items) > 12 else "")
    return f"{noun}{'s' * (len(items) > 1)} {names}"
