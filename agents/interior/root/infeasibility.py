"""Turns a proof of infeasibility into the steps, lines and MW that a user can act on.

The proof is the dual value of the problem that minimises the MW missing. It is above 0, so some are.
"""

import numpy as np

from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.constraints import INTACT, Flowgates
from deeds.agents.interior.root.solves import Solve
from deeds.agents.survey import listed
from deeds.protocol.messages.interior import Scales
from deeds.protocol.messages.reports import Cause


def device_cause(scales: Scales) -> Cause:
    return Cause(
        text="; ".join(scales.faults[:3])
        + (f"; and {len(scales.faults) - 3} more" if scales.faults[3:] else ""),
        steps=tuple(sorted(set(scales.fault_steps))),
    )


def network_cause(flowgates: Flowgates, proof: Solve) -> Cause:
    network, prices = flowgates.power_flow, proof.point.prices
    shortage, surplus = proof.findings.shortage, proof.findings.surplus
    numbers, at = np.nonzero(prices[network.islands :] > PARAMETERS.proof_share)
    numbers += network.islands
    overload = np.maximum(flowgates.usage(proof.point.flows, numbers, at) - flowgates.limit[numbers], 0)
    missing = np.maximum(shortage, surplus) + np.bincount(at, overload, len(shortage))
    failing = missing > PARAMETERS.proof_share * missing.max()
    weight = np.bincount(numbers, prices[numbers, at] * failing[at], len(prices))
    flows, lost, _ = flowgates.known[
        :, np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]
    ].tolist()
    lines = tuple(dict.fromkeys(network.line_ids[flow] for flow in flows))
    outages = tuple(dict.fromkeys(network.outage_ids[outage] for outage in lost if outage != INTACT))
    steps, worst = tuple((np.flatnonzero(failing) + 1).tolist()), int(missing.argmax())
    if lines:
        what = f"no dispatch keeps {listed('line', lines)} within limits"
        what += (
            f" after the loss of {'one of ' * (len(outages) > 1)}{listed('line', outages)}" if outages else ""
        )
    elif min(shortage.max(), surplus.max()) > PARAMETERS.proof_share * missing.max():
        what = "supply cannot follow demand"
    else:
        what = "supply falls short of demand" if shortage.max() > surplus.max() else "supply exceeds demand"
    amount = "missing" if shortage[worst] >= surplus[worst] else "too many"
    return Cause(
        text=f"at {listed('step', steps)}, {what}: about {missing[worst]:.4g} MW are {amount}"
        + (f" at step {worst + 1}" if len(steps) > 1 else ""),
        steps=steps,
        lines=lines,
        outages=outages,
        missing_mw=float(missing[worst]),
    )
