"""The network, the agents' tree and its loading."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from deeds.analysis.breaches import shortage_of
from deeds.analysis.congestion import price_parts
from deeds.analysis.figures import busiest_line, is_limited, loading
from deeds.analysis.labels import bus_labels, price_unit
from deeds.analysis.operation import actuals_of
from deeds.analysis.report.charts import Chart, Json, rounded, short, text
from deeds.analysis.report.placement import network_places, parents_of, tree_places
from deeds.analysis.result import Result
from deeds.analysis.words import amount
from deeds.cases.model.network import communication_graph
from deeds.cases.model.problem import Line, Link, Problem

_NAMED_DEVICES = 6


def network_chart(result: Result, problem: Problem, step: int | None) -> Chart:
    """Opens at `step`, or else at the largest breach, or else where a line is busiest."""
    index = {bus: i for i, bus in enumerate(problem.buses)}
    parents = parents_of(result)
    tree = tree_places(parents)
    if tree.keys() != index.keys():
        parents, tree = {}, {}
    places = {"network": network_places(communication_graph(problem)).round(3).tolist()}
    if tree:
        places["tree"] = [(tree[bus][0], -tree[bus][1]) for bus in problem.buses]
    busiest = busiest_line(result, problem)
    network = {
        "places": places,
        "buses": _buses(result, problem, parents),
        "tree": [(index[bus], index[parent]) for bus, parent in parents.items() if parent is not None],
        "lines": _branches(result, problem, index),
        "steps": problem.horizon if result.flows or result.schedule else 0,
        "step": step or _worst_step(result) or (busiest.step if busiest else 1),
        "priceUnit": price_unit(problem),
    }
    caption = (
        "Point at a bus, or at the middle of a line, for its figures. Drag to zoom; double-click to return."
    )
    if tree:
        caption = f"The agents' tree is {max(depth for _, depth in tree.values())} levels deep. {caption}"
    height = 380 if len(index) <= 10 else 520 if len(index) <= 60 else 760
    return Chart("network", "Lines and buses", [], caption, wide=True, height=height, network=network)


def _worst_step(result: Result) -> int | None:
    sizes = [(row["mw"], row["step"]) for row in (result.breaches or {}).get("overload", ())]
    sizes += [(abs(mw), t) for row in shortage_of(result.breaches).values() for t, mw in enumerate(row, 1)]
    return max(sizes)[1] if sizes else None


def _digits(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.5g}") for value in rounded(list(values))]


def _branches(result: Result, problem: Problem, index: dict[int, int]) -> list[Json]:
    names = bus_labels(problem)
    cause = result.cause or {}
    blamed = {*(cause.get("lines") or ()), *(cause.get("outages") or ())}
    overloads: dict[str, dict[int, str]] = defaultdict(dict)
    for row in sorted((result.breaches or {}).get("overload", ()), key=lambda row: row["mw"]):
        outage = "" if row["outage"] is None else f" with {text(row['outage'])} out"
        overloads[row["line"]][row["step"] - 1] = f", {amount(row['mw'])} MW too much{outage}"

    out = defaultdict(list)
    for key, steps in actuals_of(result.operation).outages(problem.horizon):
        out[key].append([steps.start, steps.stop])

    def drawn(noun: str, branch: Line | Link) -> Json:
        ends = branch.from_bus, branch.to_bus
        label = f"{noun} {branch.id}, bus {names[ends[0]]} to {names[ends[1]]}"
        return {"ends": [index[bus] for bus in ends], "label": text(label), "out": out[f"{noun}s", branch.id]}

    lines = [
        drawn("line", line) | {"blamed": line.id in blamed, "overloads": overloads[line.id]}
        for line in problem.lines
    ]
    for found, line in zip(lines, problem.lines if result.flows else (), strict=False):
        found["flow"] = _digits(flow := (result.flows or {})[line.id])
        if is_limited(line):
            found["loading"] = np.round(100 * loading(line, flow), 1).tolist()
    sent = result.schedule.links if result.schedule else {}
    return lines + [
        drawn("link", link) | {"link": True} | ({"flow": _digits(sent[link.id])} if link.id in sent else {})
        for link in problem.links
    ]


def _buses(result: Result, problem: Problem, parents: dict[int, int | None]) -> list[Json]:
    names, parts = bus_labels(problem), price_parts(result, problem)
    devices: dict[int, list[str]] = {bus: [] for bus in problem.buses}
    for device in problem.devices:
        devices[device.bus].append(f"{device.noun} {short(device.id, 40)}")
    generating = {unit.bus for unit in problem.generators}
    storing = {unit.bus for unit in problem.storage}
    buses = []
    for bus in problem.buses:
        number = "" if names[bus] == str(bus) else f" (number {bus})"
        label = [f"bus {text(names[bus])}{number}", *devices[bus][:_NAMED_DEVICES]]
        if rest := devices[bus][_NAMED_DEVICES:]:
            label.append(f"and {len(rest):,} more")
        if bus in parents:
            parent = parents[bus]
            label.append("root" if parent is None else f"parent: bus {text(names[parent])}")
        buses.append(
            {
                "name": short(names[bus], 12),
                "label": "<br>".join(label),
                "generates": bus in generating,
                "stores": bus in storing,
                "root": bus in parents and parents[bus] is None,
                "price": _digits((result.prices or {}).get(bus, ())),
                "congestion": _digits(parts[bus].congestion) if bus in parts else [],
                "shortage": [float(f"{mw:.5g}") for mw in shortage_of(result.breaches).get(bus, ())],
            }
        )
    return buses
