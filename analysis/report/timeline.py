"""When each agent sent what, and the chain of work that set the simulated time."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Json, View, axis, short
from deeds.analysis.report.placement import parents_of, tree_places
from deeds.analysis.report.traffic import colour_of
from deeds.analysis.result import Result
from deeds.analysis.words import counted
from deeds.cases.errors import InputError

MOST_MESSAGES = 120_000
"""In the page. Of a longer trace it holds evenly spaced stretches."""


class Sent(NamedTuple):
    """A message of a trace. `clock_s` is its sender's CPU time on the longest chain of work before it."""

    time_s: float
    clock_s: float
    type: str
    sender: int
    receiver: int
    round: int
    bytes: int


def critical_path(trace: Sequence[Sent], clocks: Sequence[float]) -> list[int]:
    """Positions in the trace, in order, of the chain that ends with the latest clock.

    Each message waited for whichever its sender had sent or received last, by the clocks.
    """
    seen: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for i, message in enumerate(trace):
        for bus in (message.sender, message.receiver):
            seen[bus].append((clocks[i], i))
    for events in seen.values():
        events.sort()
    path = [max(range(len(trace)), key=lambda i: (clocks[i], i))]
    while True:
        last = path[-1]
        events = seen[trace[last].sender]
        earlier = (events[k][1] for k in reversed(range(bisect_left(events, (clocks[last], last)))))
        cause = next((i for i in earlier if i < last), None)
        if cause is None:
            return path[::-1]
        path.append(cause)


def timeline_chart(result: Result, messages: Iterable[Sent], buses: Mapping[int, str]) -> Chart | None:
    trace = sorted(messages, key=lambda message: message.time_s)
    if not trace:
        return None
    places = tree_places(parents_of(result))
    if strangers := {bus for m in trace for bus in (m.sender, m.receiver)} - places.keys():
        raise InputError(f"the trace is not from this result's run, which had no bus {min(strangers)}")
    row = {bus: i for i, bus in enumerate(sorted(places, key=lambda bus: places[bus][1]))}
    simulated = any(message.clock_s for message in trace)
    clocks = [message.clock_s if simulated else message.time_s for message in trace]
    path = critical_path(trace, clocks)
    # A stretch is a few sweeps of the tree, few enough to tell the waves apart.
    order = np.argsort(clocks, kind="stable").tolist()
    length = min(max(12 * len(row), 120), 8000)
    stretches = [order[start : start + length] for start in range(0, len(order), length)]
    upward = "UTIL" if any(message.type == "UTIL" for message in trace) else "SUMS"
    waves = [i for i, part in enumerate(stretches) if any(trace[k].type == upward for k in part)] or [0]
    first = waves[min(1, len(waves) - 1)]
    spaced = np.linspace(0, len(stretches) - 1, min(len(stretches), MOST_MESSAGES // length)).round()
    kept = sorted({first, *map(int, spaced)})
    x_title = "simulated time, ms" if simulated else "time at the broker, ms"
    views = [_view(trace, clocks, stretches[i], set(path), row, x_title) for i in kept]
    for view in views:
        view.layout["yaxis"] |= _bus_ticks(row, buses)

    caption = (
        "A mark is a message, on its sender's row; rows run from the root down the tree. "
        f"The critical path has {counted(len(path), 'message')} of {len(trace):,}."
    )
    if len(kept) < len(stretches):
        caption += f" The page holds {len(kept)} evenly spaced views of {len(stretches):,}."
    if (count := result.messages.get("count")) not in (None, len(trace)):
        caption += f" The result counts {count:,} messages, so this trace is partial or from another run."
    height = min(240 + 8 * len(row), 680)
    return Chart(
        "timeline", "Timeline by agent", views, caption, wide=True, height=height, shown=kept.index(first)
    )


def _bus_ticks(row: dict[int, int], buses: Mapping[int, str]) -> Json:
    named = list(row)[:: -(-len(row) // 30)]
    labels = [short(buses.get(bus, str(bus)), 10) for bus in named]
    return {"tickvals": [row[bus] for bus in named], "ticktext": labels}


def _view(
    trace: list[Sent], clocks: list[float], part: list[int], path: set[int], row: dict[int, int], x_title: str
) -> View:
    def marks(positions: list[int]) -> Json:
        x = [round(1000 * clocks[i], 3) for i in positions]
        return {"type": "scatter", "x": x, "y": [row[trace[i].sender] for i in positions]}

    line = {"mode": "lines", "line": {"color": charts.INK, "width": 1}, "hoverinfo": "skip"}
    data = [marks([i for i in part if i in path]) | line | {"name": "critical path", "zorder": 1}]
    for name in sorted({trace[i].type for i in part}):
        sent = [i for i in part if trace[i].type == name]
        data.append(
            marks(sent)
            | {
                "name": short(name),
                "mode": "markers",
                "marker": {
                    "color": colour_of(name),
                    "size": 7 if len(row) <= 40 else 4 if len(row) <= 300 else 3,
                },
                "customdata": [
                    (m.sender, m.receiver, m.round, m.bytes) for m in map(trace.__getitem__, sent)
                ],
                "hovertemplate": "bus %{customdata[0]} to %{customdata[1]}, round %{customdata[2]}, "
                "%{customdata[3]:,} bytes",
            }
        )
    y_axis = axis("bus", range=[len(row), -1], zeroline=False, tickfont={"size": 10})
    rounds = [trace[i].round for i in part]
    label = f"{1000 * clocks[part[0]]:,.1f} ms on, rounds {min(rounds):,} to {max(rounds):,}"
    return View(data, {"xaxis": axis(x_title), "yaxis": y_axis, "showlegend": True}, label)
