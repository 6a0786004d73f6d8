"""The network, its pseudo-tree and its loading."""

import numpy as np

from deeds.analysis.figures import busiest_line, is_limited, loading
from deeds.analysis.report.charts import Chart, Json, text
from deeds.analysis.report.placement import network_places, parents_of, tree_places
from deeds.analysis.result import Result
from deeds.cases.model.network import topology
from deeds.cases.model.problem import Line, Problem
from deeds.cases.remarks import some


def network_chart(result: Result, problem: Problem, step: int | None) -> Chart:
    """Opens at `step`, or else where a line is busiest."""
    index = {bus: i for i, bus in enumerate(problem.buses)}
    parents = parents_of(result)
    tree = tree_places(parents)
    if tree.keys() != index.keys():
        parents, tree = {}, {}
    places = {"network": network_places(topology(problem)).round(3).tolist()}
    if tree:
        places["pseudo-tree"] = [(tree[bus][0], -tree[bus][1]) for bus in problem.buses]
    busiest = busiest_line(result, problem)
    blamed = set((result.cause or {}).get("lines") or ())
    network = {
        "places": places,
        "buses": _buses(result, problem, parents),
        "tree": [(index[bus], index[parent]) for bus, parent in parents.items() if parent is not None],
        "lines": [
            {"ends": (index[line.from_bus], index[line.to_bus]), "blamed": line.id in blamed}
            | _line(result, line)
            for line in problem.lines
        ],
        "steps": problem.horizon if result.flows else 0,
        "step": step or (busiest.step if busiest else 1),
    }
    caption = (
        "Point at a bus, or at the middle of a line, for its figures. Drag to zoom; double-click to return."
    )
    if tree:
        caption = f"The pseudo-tree is {max(depth for _, depth in tree.values())} links deep. {caption}"
    height = 380 if len(index) <= 10 else 520 if len(index) <= 60 else 760
    return Chart("network", "Lines and buses", [], caption, wide=True, height=height, network=network)


def _line(result: Result, line: Line) -> Json:
    found: Json = {"label": f"line {text(line.id)}, bus {line.from_bus} to {line.to_bus}"}
    if result.flows:
        flow = result.flows[line.id]
        found["flow"] = [float(f"{mw:.5g}") for mw in flow]
        if is_limited(line):
            found["loading"] = np.round(100 * loading(line, flow), 1).tolist()
    return found


def _buses(result: Result, problem: Problem, parents: dict[int, int | None]) -> list[Json]:
    units: dict[int, list[str]] = {bus: [] for bus in problem.buses}
    for kind, group in (("generator", problem.generators), ("load", problem.loads)):
        for unit in group:
            units[unit.bus].append(f"{kind} {text(unit.id)}")
    generating = {unit.bus for unit in problem.generators}
    buses = []
    for bus in problem.buses:
        label = [f"bus {bus}", some(units[bus])]
        if bus in parents:
            label.append("root" if parents[bus] is None else f"parent: bus {parents[bus]}")
        buses.append(
            {
                "number": str(bus),
                "label": "<br>".join(filter(None, label)),
                "generates": bus in generating,
                "root": bus in parents and parents[bus] is None,
                "price": [float(f"{price:.5g}") for price in (result.prices or {}).get(bus, ())],
            }
        )
    return buses
