"""Sample jobs for each kernel, and their timing, for `deeds doctor` and the benchmarks."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from deeds.agents.backends.dense.table import Box, Table
from deeds.agents.backends.interface import Backend, Rows
from deeds.agents.backends.newton import arrays as newton
from deeds.agents.backends.responses.arrays import Query
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.backends.step_tables.arrays import Choices, Guide
from deeds.cases.model.problem import Floats

T = TypeVar("T")
Job = Callable[[Backend], Any]
"""Returns arrays on the host, so that a device has finished when it returns."""


def fastest(
    work: Callable[[], T], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, T]:
    """The seconds of the best run, and the result."""
    seconds = []
    for _ in range(repeats):
        started = clock()
        result = work()
        seconds.append(clock() - started)
    return min(seconds), result


def identical(ours: Any, theirs: Any) -> bool:
    return [(a.shape, a.tobytes()) for a in ours] == [(a.shape, a.tobytes()) for a in theirs]


def random_table(shape: tuple[int, ...], seed: int) -> Table:
    """Of few distinct values, so that ties are common."""
    return Table.at([0] * len(shape), np.random.default_rng(seed).integers(-999, 999, shape) / 7)


def sample_jobs() -> dict[str, Job]:
    long, wide, unit = random_table((4000,), 1), random_table((40, 60, 80), 2), random_table((3, 5, 11), 3)
    gains = [random_table((length,), length).values for length in wide.box.shape]
    rows, bounds = (_rows(1000, 4), _rows(1000, 5)), (np.full(2, -99.0), np.full(2, 99.0))
    guide = Guide(np.eye(2) / 9, np.ones(2), np.ones(2), variants=4, keep=500)
    priced = _round(units=4, horizon=12, levels=200)
    return {
        "fill a table": lambda backend: [backend.fill_table(wide.box, gains, 20, 30).values],
        "dense join, window 1": lambda backend: [backend.join_tables(long, long, long.box + long.box).values],
        "dense join, window 3": lambda backend: [backend.join_tables(wide, unit, _inner(wide.box)).values],
        "row join": lambda backend: backend.join_rows(*rows, *bounds, 500),
        "guided join": lambda backend: backend.join_guided(*[_step_table(backend)] * 2, guide),
        "trajectories": lambda backend: [part for part in backend.respond(*priced) if part is not None],
        "Newton step": lambda backend: iteration(backend, _ring(96), random_table((96,), 9).values),
        "step in blocks": lambda backend: iteration(
            backend, _in_blocks(_ring(96)), random_table((96,), 9).values
        ),
    }


def iteration(backend: Backend, port: newton.Port, prices: Floats) -> list[Floats]:
    """All that the three rounds return, and the state that they leave."""
    figures = (
        backend.linearise(port, prices, 0.0, 0.0),
        backend.predict(port, prices / 9),
        backend.correct(port, prices / 7, 0.3, 0.5),
    )
    step = min(*figures[-1][0], 1.0) / 2
    last = backend.linearise(port, prices, step, step / 2)
    return [*(np.array(part) for pair in (*figures, last) for part in pair), port.variables, port.equalities]


def _ring(horizon: int) -> newton.Port:
    """One device, each of whose variables is in three equalities."""
    steps, last = np.arange(horizon), np.full(horizon, horizon - 1)
    variables, tied, equalities = (
        1 + np.abs(random_table((fields, horizon), fields).values)
        for fields in (newton.VARIABLE_FIELDS, newton.TIED_FIELDS, newton.EQUALITY_FIELDS)
    )
    variables[newton.LOWER] = 0.0
    places = np.array([steps, np.minimum(steps + 1, last), last, steps])
    starts = np.array([[0, 0], [horizon, horizon]])
    return newton.Port(variables, steps, np.zeros(horizon), tied, places, equalities, starts, 1e-10, 1e-16)


def _in_blocks(ring: newton.Port) -> newton.Port:
    last = len(ring.base) - 1
    within = [(step, step, last) for step in range(newton.BLOCK, last, newton.BLOCK)]
    return ring._replace(cuts=np.array([[(0, -1, -1), *within, (last + 1, -1, -1)]]))


def _inner(box: Box) -> Box:
    return Box(tuple(low + 5 for low in box.low), box.high)


def _rows(count: int, seed: int) -> Rows:
    columns = random_table((6, count), seed).values
    return Rows(columns[0], columns[1:3], columns[3:5] / 9, np.abs(7 * columns[5]).astype(np.uint64))


def _step_table(backend: Backend) -> Floats:
    levels, costs = np.arange(-300.0, 300.0), random_table((600,), 8).values
    return backend.unit_table(Choices(levels, costs, np.array([-1, 0.3]), 0, 1, 99, grain=3, salt=5))[0]


def _round(units: int, horizon: int, levels: int) -> tuple[Lattice, Floats, Floats, Query]:
    """Of one trial, on a network without lines."""
    lists, steps = units * horizon, np.arange(horizon)
    welfare = random_table((lists * levels,), 6).values / 50
    outputs = np.tile(np.arange(float(levels)), lists)
    lattice = Lattice(np.arange(lists + 1) * levels, outputs, welfare, np.full((units, 2), 5.0))
    prices = random_table((1, horizon), 7).values / 999
    bounds = np.stack([np.full((units, horizon), end) for end in (0.0, float(levels))])
    query = Query(steps, prices, [bounds], horizon, smoothing=1.0, hessians=1, span=2, near=horizon)
    return lattice, np.empty(0), np.empty(0), query
