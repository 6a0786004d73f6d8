"""Lines and transformers, with the flows that `optimize` gives them."""

import math
from collections.abc import Iterable
from typing import cast

import networkx as nx

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.readers.imported import Draft, Entry
from deeds.cases.readers.pypsa_net.assets import BRANCHES, Asset, Assets
from deeds.cases.remarks import notify, some


def add_branches(draft: Draft, assets: Assets) -> None:
    impedance = impedances(assets)
    branches = [asset for asset in assets.of(*BRANCHES) if asset.id in impedance]
    ends = {asset.id: _ends(asset, assets) for asset in branches}
    free = _free_flowing(ends, impedance)
    for asset in branches:
        limit = float(asset.times("s_max_pu", "s_nom")[0])
        entry = {"id": asset.id, "from": ends[asset.id][0], "to": ends[asset.id][1]}
        shift = (
            asset.value("phase_shift") if asset.kind == "Transformer" and assets.release >= (1, 3) else 0.0
        )
        if asset.id in free:
            asset.require(not shift, "a phase shift on a loop without impedance is not modelled")
            limit = min(limit, limits.POWER_MW)
            draft.add("links", asset.kind, entry | {"p_min": -limit, "p_max": limit})
        else:
            # PyPSA's per-unit values are on a base of 1 MVA.
            entry |= {
                "reactance": impedance[asset.id] * draft.base_mva,
                "limit": limit,
                "shift_degrees": shift,
            }
            draft.add("lines", asset.kind, entry | _angle_limits(asset, assets, shift))
    if free:
        notify(
            f"branches on loops without impedance take any flow, and are read as links: {some(sorted(free))}"
        )
    _tell_differences(assets)


def _tell_differences(assets: Assets) -> None:
    """Where releases of PyPSA differ in a way that a user would not expect."""
    shifting = [asset.name for asset in assets.of("Transformer") if asset.value("phase_shift")]
    if shifting and assets.release < (1, 3):
        notify(f"phase shifts are ignored, as in the optimize of PyPSA before 1.3: {some(shifting)}")
    if assets.inactive_branches and assets.release < (1, 4):
        notify(
            f"inactive branches are left out: {some(assets.inactive_branches)}. The optimize of PyPSA "
            "before 1.4 holds both ends of one on a loop at the same angle, and may cost more"
        )


def _ends(asset: Asset, assets: Assets) -> tuple[int, int]:
    return assets.bus(asset, "bus0"), assets.bus(asset, "bus1")


def impedances(assets: Assets) -> dict[str, float]:
    """By id: the reactance in an island whose first bus is AC, and the resistance in any other."""
    branches = assets.of(*BRANCHES)
    graph: nx.Graph[int] = nx.Graph([_ends(asset, assets) for asset in branches])
    attributes: dict[int, str] = {}
    for name, bus in assets.bus_numbers.items():
        if bus in graph and bus not in attributes:
            attribute = "x_pu_eff" if assets.carriers[name] == "AC" else "r_pu_eff"
            attributes |= dict.fromkeys(nx.node_connected_component(graph, bus), attribute)
    # A transformer's impedance is on its own rating, so one rated 0 is an open circuit.
    closed = (asset for asset in branches if asset.kind == "Line" or asset.value("s_nom"))
    return {asset.id: asset.value(attributes[assets.bus(asset, "bus0")]) for asset in closed}


def _free_flowing(ends: dict[str, tuple[int, int]], impedance: dict[str, float]) -> set[str]:
    """The branches of meshes that have no impedance at all, where Kirchhoff's voltage law says nothing."""
    if all(impedance.values()):
        return set()
    # A node in the middle of each branch makes parallel branches a loop like any other.
    graph: nx.Graph[int | str] = nx.Graph([(name, bus) for name, buses in ends.items() for bus in buses])
    free: set[str] = set()
    for block in cast("Iterable[set[int | str]]", nx.biconnected_components(graph)):
        names = {node for node in block if isinstance(node, str)}
        shorted = [name for name in names if not impedance[name]]
        if len(names) == len(shorted) > 1:
            free |= names
        elif loops := nx.cycle_basis(graph.subgraph([*shorted, *(block - names)])):
            loop = sorted(node for node in loops[0] if isinstance(node, str))
            raise InputError(
                f"the branches {some(loop)} form a loop without impedance, inside a mesh that has some"
            )
    return free


def _angle_limits(asset: Asset, assets: Assets, shift: float) -> Entry:
    angle = asset.value("v_ang_max")
    applies = assets.release >= (1, 4) and (asset.kind == "Transformer" or asset.static["carrier"] == "AC")
    if not (applies and math.isfinite(angle) and (reactance := asset.value("x_pu_eff"))):
        return {}
    return {
        "flow_min": math.radians(-angle - shift) / reactance,
        "flow_max": math.radians(angle - shift) / reactance,
    }
