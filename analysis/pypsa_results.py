"""A result, written into the PyPSA network that it solves."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from deeds.analysis.flows import injections
from deeds.analysis.result import Result, Schedule
from deeds.analysis.verify import coverage_faults
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Floats, Problem
from deeds.cases.readers.pypsa_net import problem_from_assets
from deeds.cases.readers.pypsa_net.assets import Asset, Assets
from deeds.cases.readers.pypsa_net.branches import impedances
from deeds.cases.readers.pypsa_net.library import is_network, pypsa_at_work
from deeds.cases.remarks import Notice, notify

Tables = dict[tuple[str, str], dict[str, Any]]
"""Values by kind of component and attribute, and then by name."""

_NOMINAL = {"Line": "s_nom", "Transformer": "s_nom", "Store": "e_nom"} | dict.fromkeys(
    ("Generator", "Link", "StorageUnit"), "p_nom"
)


def write_pypsa(result: Result, network: Any) -> None:
    """Set the dispatch, flows, prices and objective of a PyPSA network, as its `optimize` would.

    Raises `InputError`, and changes nothing, if the result holds no schedule for this network.
    """
    if not isinstance(result, Result) or not is_network(network):
        raise InputError("write_pypsa takes a Result, and then a PyPSA Network")
    if result.schedule is None:
        raise InputError(f"there is no schedule to write: the result's status is {result.status}")
    with pypsa_at_work():
        assets = Assets(network)
    with warnings.catch_warnings(action="ignore", category=Notice):
        problem = problem_from_assets(assets, "network")
    _require_fit(result, problem)
    tables = _bus_tables(result, result.schedule, problem, assets)
    for asset in assets.of("Load", *_NOMINAL):
        for attribute, values in _outputs(asset, result, result.schedule).items():
            tables[asset.kind, attribute][asset.name] = values
    with pypsa_at_work():
        _assign(network, tables)
    # PyPSA has no public setter for the objective.
    network._objective, network._objective_constant = result.generation_cost, 0.0
    if result.breaches:
        notify("this schedule breaks balance or line limits, which the network's tables do not show")


def _require_fit(result: Result, problem: Problem) -> None:
    faults = coverage_faults(problem, result)
    solved = result.problem or {}
    for key, what in (("timestamps", "snapshots"), ("bus_names", "buses")):
        if key in solved and tuple(solved[key]) != getattr(problem, key):
            faults.append(f"it has other {what}")
    if faults:
        raise InputError(f"the result is not for this network: {faults[0]}")


def _outputs(asset: Asset, result: Result, schedule: Schedule) -> dict[str, Floats]:
    if asset.kind == "Generator":
        return {"p": np.divide(schedule.generators[asset.id], asset.value("sign"))}
    if asset.kind == "Load":
        sign = asset.value("sign")
        return {"p": np.divide(schedule.loads[asset.id], -sign) if sign else asset.values("p_set")}
    if asset.kind == "Link":
        sent = np.array(schedule.links[asset.id])
        return {"p": sent, "p0": sent, "p1": -asset.value("efficiency") * sent}
    if asset.kind in ("Line", "Transformer"):
        idle = [0.0] * len(asset.timestamps)
        flow = np.array((result.flows or {}).get(asset.id) or schedule.links.get(asset.id, idle))
        return {"p0": flow, "p1": -flow}
    given = {key: np.array(values) for key, values in schedule.storage[asset.id].items()}
    net = given["discharge"] - given["charge"]
    if asset.kind == "Store":
        return {"p": net, "e": given["energy"]}
    return {
        "p": net,
        "p_dispatch": given["discharge"],
        "p_store": given["charge"],
        "state_of_charge": given["energy"],
        "spill": given.get("spill", np.zeros_like(net)),
    }


def _bus_tables(result: Result, schedule: Schedule, problem: Problem, assets: Assets) -> Tables:
    injection = injections(problem, schedule)
    for branch in assets.of("Line", "Transformer"):
        # Read as a link, but in PyPSA no part of a bus's injection.
        if branch.id in schedule.links:
            injection[assets.bus(branch, "bus0")] += schedule.links[branch.id]
            injection[assets.bus(branch, "bus1")] -= schedule.links[branch.id]
    by_bus: dict[str, Mapping[int, Any]] = {
        "p": injection,
        "v_ang": _angles(result, problem, impedances(assets)),
        "marginal_price": result.prices or {},
    }
    tables: Tables = defaultdict(dict)
    for attribute, values in by_bus.items():
        tables["Bus", attribute] = {name: values.get(bus, np.nan) for name, bus in assets.bus_numbers.items()}
    return tables


def _angles(result: Result, problem: Problem, impedance: dict[str, float]) -> dict[int, Floats]:
    """In radians, with a mean of 0 over each island."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(problem.buses)
    for line in problem.lines if result.flows else ():
        flow = np.array((result.flows or {})[line.id])
        drop = flow * impedance[line.id] + np.radians(line.shift_degrees)
        graph.add_edge(line.from_bus, line.to_bus, rise={line.from_bus: drop, line.to_bus: -drop})
    angles: dict[int, Floats] = {}
    for island in nx.connected_components(graph):
        own = {min(island): np.zeros(problem.horizon)}
        for known, bus in nx.bfs_edges(graph, min(island)):
            own[bus] = own[known] + graph.edges[known, bus]["rise"][bus]
        mean = np.mean(list(own.values()), axis=0)
        angles |= {bus: angle - mean for bus, angle in own.items()}
    return angles


def _assign(network: Any, tables: Tables) -> None:
    import pandas as pd

    for kind in ("Bus", "Load", *_NOMINAL):
        component = network.c[kind]
        # Outputs of an earlier solve, such as its shadow prices, would pass for this one's.
        outputs = component.defaults.index[component.defaults.status.str.startswith("Output")]
        for attribute in outputs.intersection(list(component.dynamic)):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0]
        if nominal := _NOMINAL.get(kind):
            component.static[f"{nominal}_opt"] = component.static[nominal]
    for (kind, attribute), columns in tables.items():
        table = pd.DataFrame(columns, index=network.snapshots, dtype=float)
        network.c[kind].dynamic[attribute] = table.reindex(
            columns=network.c[kind].static.index, fill_value=0.0
        )
