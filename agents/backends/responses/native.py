"""A bus's response in C. Importing this fails where the extension was not built."""

from numpy import dtype, ndarray

from deeds.agents.backends.responses import _responses
from deeds.agents.backends.responses.arrays import Response, needs_loss
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Prices

_SINGLE, _DOUBLE = dtype("f4"), dtype("f8")


def respond(
    lattice: Lattice, ptdf: Floats, monitored: Floats, order: Prices, ranges: list[Floats], widest: int = 2
) -> Response:
    """`widest` caps the instruction set: 0 portable, 1 AVX2, 2 AVX-512."""
    audit, curved, with_loss = order.audit, order.curved, needs_loss(order)
    totals, covariance, flows, usage, best, mean, variance, loss = _responses.respond(
        *lattice,
        ptdf,
        monitored,
        order.constraints,
        order.trials,
        b"".join(ranges),  # type: ignore[arg-type]
        b"" if audit is None else audit,
        order.until,
        curved,
        order.span,
        order.near,
        with_loss,
        widest,
    )
    trials, units = len(ranges), len(lattice.ramps)
    return Response(
        ndarray(order.trials.shape, _DOUBLE, totals),
        ndarray((curved, len(covariance) // 4 // curved), _SINGLE, covariance) if curved else None,
        None if audit is None else ndarray((len(audit), len(monitored)), _DOUBLE, flows),
        ndarray(len(order.constraints), _DOUBLE, usage),
        ndarray((trials, units), _DOUBLE, best),
        ndarray((trials, units, order.until), _DOUBLE, mean),
        ndarray((trials, units, order.until), _DOUBLE, variance),
        ndarray((trials, with_loss * len(lattice.levels)), _DOUBLE, loss),
    )
