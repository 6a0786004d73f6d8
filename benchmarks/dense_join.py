"""The dense join.

One core, by CPU time, best of several runs. A pair is one addition and one maximum of 64-bit floats. The peak
is a loop of those two instructions alone, on registers, run in turn with the join so that both meet the
same clock speed. Shapes are those of the two tables; the last is a generator joined to a subtree at window 2.
"""

import time
from functools import partial
from typing import Any

from benchmarks.findings import Findings, Options, Table
from deeds.agents.backends import cpu
from deeds.agents.backends.checkup import fastest, identical, random_table
from deeds.agents.backends.choice import require_backend
from deeds.cases.errors import RunError

SHAPES = [((4000,), (4000,)), ((16000,), (16000,)), ((40, 400), (40, 400)), ((200, 400), (11, 21))]
PEAK_ROUNDS = 200_000


def measure(options: Options) -> Findings:
    require_backend("native")
    repeats = 2 if options.quick else 25
    rows = [row for shapes in SHAPES[: 1 if options.quick else None] for row in _compare(shapes, repeats)]
    peaks = {row["set"]: max(r["peak"] for r in rows if r["set"] == row["set"]) for row in rows}
    table = Table(
        "Billions of pairs a second.",
        ["tables", "instructions", "NumPy", "native", "peak", "native / NumPy", "native / peak"],
        [
            [
                row["tables"],
                row["set"],
                *(rate / 1e9 for rate in (row["numpy"], row["native"], peaks[row["set"]])),
                row["native"] / row["numpy"],
                f"{row['native'] / peaks[row['set']]:.0%}",
            ]
            for row in rows
        ],
    )
    return Findings([table], rows, partial(_plot, rows))


def _compare(shapes: tuple[tuple[int, ...], ...], repeats: int) -> list[dict[str, Any]]:
    from deeds.agents.backends.dense import _dense
    from deeds.agents.backends.dense import native as dense_native

    left, right = (random_table(shape, seed) for seed, shape in enumerate(shapes))
    job, pairs = (left, right, left.box + right.box), left.box.size * right.box.size
    timed = partial(fastest, clock=time.process_time)
    numpy_s, expected = timed(partial(cpu.NUMPY.join_tables, *job), min(repeats, 3))
    rows = []
    # The narrower sets matter only where the widest is missing, so one shape is enough for them.
    for instructions in range(
        dense_native.WIDEST, -1 if shapes == SHAPES[0] else dense_native.WIDEST - 1, -1
    ):
        native = peak = 0.0
        for _ in range(repeats):
            seconds, done = timed(partial(_dense.add_and_max, PEAK_ROUNDS, instructions), 1)
            peak = max(peak, done / seconds)
            seconds, joined = timed(partial(dense_native.join_tables, *job, instructions), 1)
            native = max(native, pairs / seconds)
        if not identical([joined.values], [expected.values]):
            raise RunError("the native join differs from NumPy's")
        tables = " with ".join(" × ".join(f"{length:,}" for length in shape) for shape in shapes)
        name = dense_native.INSTRUCTION_SETS[instructions]
        rows.append({"tables": tables, "set": name, "numpy": pairs / numpy_s, "native": native, "peak": peak})
    return rows


def _plot(rows: list[dict[str, Any]], figure: Any) -> None:
    axes, labels = figure.subplots(), [f"{row['tables']}, {row['set']}" for row in rows]
    for name, colour in (("peak", "lightgrey"), ("native", "C0"), ("numpy", "C1")):
        axes.barh(labels, [row[name] / 1e9 for row in rows], color=colour, label=name)
    axes.invert_yaxis()
    axes.set_xlabel("billions of pairs a second")
    figure.legend(loc="outside right upper")
