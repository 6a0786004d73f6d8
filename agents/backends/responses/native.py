"""A bus's response in C. Importing this fails where the extension was not built."""

from numpy import dtype, ndarray

from deeds.agents.backends.responses import _responses
from deeds.agents.backends.responses.arrays import Query, Response
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.cases.model.problem import Floats

_SINGLE, _DOUBLE = dtype("f4"), dtype("f8")


def respond(lattice: Lattice, ptdf: Floats, monitored: Floats, query: Query, widest: int = 2) -> Response:
    """`widest` caps the instruction set: 0 portable, 1 AVX2, 2 AVX-512."""
    trials, units, checked, hessians = len(query.bounds), len(lattice.ramps), query.checked, query.hessians
    (
        best,
        smoothed,
        usage,
        covariance,
        flows,
        per_level,
        unit_best,
        mean,
        variance,
        costs,
        injection,
        by_lag,
    ) = _responses.respond(
        *lattice,
        ptdf,
        monitored,
        query.constraints,
        query.prices,
        b"".join(query.bounds),  # type: ignore[arg-type]
        b"" if checked is None else checked,
        query.until,
        query.smoothing,
        query.rays,
        hessians,
        query.span,
        query.near,
        query.with_reduced_costs,
        widest,
    )
    return Response(
        ndarray(trials, _DOUBLE, best),
        ndarray(trials, _DOUBLE, smoothed),
        ndarray(query.prices.shape, _DOUBLE, usage),
        ndarray((hessians, len(covariance) // 4 // hessians), _SINGLE, covariance) if hessians else None,
        None if checked is None else ndarray((trials * len(checked), len(monitored)), _DOUBLE, flows),
        ndarray(len(query.constraints), _DOUBLE, per_level),
        ndarray((trials, units), _DOUBLE, unit_best),
        ndarray((trials, units, query.until), _DOUBLE, mean),
        ndarray((trials, units, query.until), _DOUBLE, variance),
        ndarray((trials, query.with_reduced_costs * len(lattice.levels)), _DOUBLE, costs),
        ndarray((trials, query.until), _DOUBLE, injection),
        ndarray((trials, query.until, query.span if hessians else 0), _DOUBLE, by_lag),
    )
