"""A pandapower network as a problem: what its `rundcopp` solves.

pandapower itself works out the branches, switches and equivalents. The units are read from its tables,
so that each keeps its identity.
"""

import copy
import logging
import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.devices.generator import Pairs
from deeds.cases.model.problem import Problem
from deeds.cases.model.shunts import shunt_entry
from deeds.cases.readers.imported import Draft, Entry, line_entry
from deeds.cases.readers.matpower.case import NAMED_NUMBERS
from deeds.cases.remarks import Notice, notify, some, within

_SUPPLY, _DEMAND = ("ext_grid", "gen", "sgen"), ("load", "storage")
_NOT_MODELLED = ("line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "tcsc")
_LARGEST_BUS_INDEX = 10**8


@contextmanager
def pandapower_at_work() -> Iterator[None]:
    """Keep pandapower's own remarks back, and turn its failures into input errors."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(record=True, action="always") as remarks:
            yield
    except ModuleNotFoundError as error:
        raise InputError(f"a pandapower network needs {error.name}: pip install '.[pandapower]'") from None
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"pandapower cannot read this network: {type(error).__name__}: {error}") from None
    finally:
        logger.setLevel(level)
    for remark in remarks:
        if remark.category is Notice:
            notify(str(remark.message))


def problem_from_net(net: Any, name: str = "network") -> Problem:
    """The network is left unchanged."""
    with pandapower_at_work():
        _require_supported(net)
        network = _Network(net)
        units = {kind: net[kind].to_dict("index") for kind in _SUPPLY + _DEMAND}
        costs, dc_lines = _costs(net), net.dcline.to_dict("index")
    draft = Draft(net.name if isinstance(net.name, str) and net.name.strip() else name, net.sn_mva)
    network.add_to(draft)
    if not costs:
        notify("the network has no costs, so each MW generated costs 1, as in pandapower")
    cut_off = []
    for kind, rows in units.items():
        for index, row in rows.items():
            if row["in_service"] and row["bus"] in network.number:
                with within(place := f"net.{kind} index {index}"):
                    identity = {"id": f"{kind}{index}", "bus": network.number[row["bus"]]}
                    part, entry = _unit(kind, row, costs.get((kind, index), {}) if costs else None)
                    draft.add(part, place, identity | entry)
            elif row["in_service"] and row["bus"] in network.unsupplied:
                cut_off.append(f"{kind}{index}")
    for index, row in dc_lines.items():
        if row["in_service"] and {row["from_bus"], row["to_bus"]} <= network.number.keys():
            with within(place := f"net.dcline index {index}"):
                link = _link(f"dcline{index}", row, network.number)
                draft.add_link(place, link, costs.get(("dcline", index), {}))
        elif row["in_service"] and {row["from_bus"], row["to_bus"]} & network.unsupplied:
            cut_off.append(f"dcline{index}")
    if cut_off:
        notify(f"left out, as in pandapower, because no slack supplies their buses: {some(cut_off)}")
    return draft.problem()


def _require_supported(net: Any) -> None:
    limits.require_at_most(len(net.bus), limits.BUSES, "buses")
    if net.bus.empty:
        raise InputError("net.bus is empty")
    limits.require_at_most(net.bus.index.max(), _LARGEST_BUS_INDEX, "as a bus index")
    for kind in _NOT_MODELLED:
        if kind in net and len(active := net[kind].index[net[kind].in_service.astype(bool)]):
            raise InputError(
                f"net.{kind} index {active[0]} is not modelled; to go without, take it out of service"
            )
    ends = [(kind, "bus") for kind in _SUPPLY + _DEMAND] + [("dcline", "from_bus"), ("dcline", "to_bus")]
    for kind, end in ends:
        if len(lost := net[kind].index[~net[kind][end].isin(net.bus.index)]):
            raise InputError(f"net.{kind} index {lost[0]}: its {end} is not in net.bus")
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise InputError("the network has no slack: no ext_grid, and no gen with slack=True, is in service")


def _column(matrix: Any, name: str) -> list[Any]:
    return list(matrix[:, NAMED_NUMBERS[name] - 1].real.tolist())


class _Network:
    """The buses and branches that pandapower solves on, under the user's own bus indices."""

    def __init__(self, net: Any) -> None:
        from pandapower.converter.pypower import to_ppc

        bare = copy.deepcopy(net)
        for kind in ("sgen", *_DEMAND, "poly_cost", "pwl_cost", "dcline"):
            bare[kind] = bare[kind].iloc[:0]
        for kind in ("ext_grid", "gen"):
            bare[kind] = bare[kind].assign(min_p_mw=0.0, max_p_mw=0.0, min_q_mvar=0.0, max_q_mvar=0.0)
            bare[kind]["controllable"] = True
        # The ratio is the default of rundcopp, which differs from that of to_ppc.
        case = to_ppc(bare, init="flat", mode="opf", switch_rx_ratio=0.5)
        lookups, buses = bare._pd2ppc_lookups, case["bus"]
        # Closed switches fuse buses; the lowest index names the group.
        names: dict[int, int] = {}
        self.number: dict[int, int] = {}
        self.unsupplied: set[int] = set()
        for index in sorted(net.bus.index[net.bus.in_service.astype(bool)].tolist()):
            if (position := int(lookups["bus"][index])) < len(buses):
                self.number[index] = names.setdefault(position, index)
            else:
                self.unsupplied.add(index)
        inner = [position for position in range(len(buses)) if position not in names]
        names |= {position: int(net.bus.index.max()) + 1 + i for i, position in enumerate(inner)}
        self._slack = {
            names[i]: kind == NAMED_NUMBERS["REF"] for i, kind in enumerate(_column(buses, "BUS_TYPE"))
        }
        # What shunts, wards and motors draw.
        drawn = np.add(_column(buses, "PD"), _column(buses, "GS"))
        self._drawn = {names[i]: float(drawn[i]) for i in np.flatnonzero(drawn).tolist()}
        self._lines = list(_branches(net, case, lookups["branch"], names))
        self._drop_open_ends({names[position] for position in inner})

    def _drop_open_ends(self, inner: set[int]) -> None:
        """An open switch leaves its branch hanging from a bus that pandapower made up."""
        degree = Counter(line[end] for _, line in self._lines for end in ("from", "to"))
        if ends := {bus for bus in inner if degree[bus] <= 1 and bus not in self._drawn}:
            self._lines = [(p, line) for p, line in self._lines if not ends & {line["from"], line["to"]}]
            self._slack = {bus: slack for bus, slack in self._slack.items() if bus not in ends}
            self._drop_open_ends(inner - ends)

    def add_to(self, draft: Draft) -> None:
        for bus, slack in self._slack.items():
            draft.add_bus(bus, slack=slack)
        for place, line in self._lines:
            draft.add("lines", place, line)
        for bus, mw in self._drawn.items():
            draft.add("loads", f"net.bus index {bus}", shunt_entry(bus, mw))
        if fused := [f"{index} into {bus}" for index, bus in self.number.items() if index != bus]:
            notify(f"closed switches join bus {some(fused)}")


def _branches(
    net: Any, case: Any, spans: dict[str, Any], names: dict[int, int]
) -> Iterator[tuple[str, Entry]]:
    labels: dict[int, tuple[str, str]] = {}
    for kind, (first, last) in spans.items():
        indices = net[kind].index.tolist() if kind != "switch" else _impedance_switches(net)
        sides = ("_hv", "_mv", "_lv") if kind == "trafo3w" else ("",)
        rows = [(f"net.{kind} index {i}", f"{kind}{i}{side}") for side in sides for i in indices]
        labels |= dict(zip(range(first, last), rows, strict=True))
    columns = (_column(case["branch"], name) for name in ("F_BUS", "T_BUS", "BR_X", "TAP", "SHIFT", "RATE_A"))
    in_service = np.flatnonzero(case["internal"]["branch_is"]).tolist()
    for row, start, end, x, tap, shift, rating in zip(in_service, *columns, strict=True):
        place, name = labels[row]
        yield place, line_entry(name, (names[start], names[end]), x, tap, shift, rating)


def _impedance_switches(net: Any) -> list[int]:
    switch, live = net.switch, net.bus.index[net.bus.in_service.astype(bool)]
    closed = switch.closed & (switch.et == "b") & switch.bus.isin(live) & switch.element.isin(live)
    return list(switch.index[closed & (switch.z_ohm > 0)])


def _costs(net: Any) -> dict[tuple[str, int], Entry]:
    """Cost terms in the power that a unit injects, or that a DC line sends."""
    costs: dict[tuple[str, int], Entry] = {}
    for row in net.poly_cost.itertuples():
        # The signs are those of `rundcopp`, which negates every term of what draws power.
        sign = -1 if row.et in (*_DEMAND, "dcline") else 1
        linear = row.cp1_eur_per_mw * (-1 if row.et in _DEMAND else 1)
        terms = {"constant": sign * row.cp0_eur, "linear": linear, "quadratic": sign * row.cp2_eur_per_mw2}
        costs[row.et, int(row.element)] = {name: value + 0.0 for name, value in terms.items()}
    for row in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        with within(f"net.pwl_cost index {row.Index}"):
            points = _curve(row.points)
        if row.et in _DEMAND:
            least = net[row.et].get("min_p_mw", {}).get(row.element, -math.inf)
            points = _mirrored(points, least, f"{row.et}{row.element}")
        costs[row.et, int(row.element)] = {"piecewise": points}
    return costs


def _curve(segments: Any) -> Pairs:
    """(MW, cost) points from pandapower's (from MW, to MW, slope) segments."""
    start, _, slope = segments[0]
    points = [(start, slope * start)]
    for low, high, slope in segments:
        if low != points[-1][0]:
            raise InputError("the segments do not follow each other")
        points.append((high, points[-1][1] + slope * (high - low)))
    return check.curve(points)


def _mirrored(points: Pairs, least_mw: float, name: str) -> Pairs:
    """A consumer's curve is in the power that it draws, which is minus the power that it injects."""
    if points[-1][0] <= 0 <= least_mw:
        # `rundcopp` does not mirror the breakpoints, and some users do that for it.
        notify(f"the cost segments of {name} lie below 0 MW, so they are read as injections, as in rundcopp")
        return tuple((mw, 0.0 - cost) for mw, cost in points)
    return tuple((0.0 - mw, cost) for mw, cost in reversed(points))


def _link(name: str, row: dict[str, Any], buses: dict[int, int]) -> Entry:
    """It runs the way of `p_mw`. As in `rundcopp`, (sent − loss_mw) / (1 + loss_percent / 100) arrives."""
    numbers = dict.fromkeys(("p_mw", "loss_percent", "loss_mw"), 0.0) | {"max_p_mw": math.inf}
    checks = {
        "p_mw": check.power,
        "loss_percent": check.size,
        "loss_mw": check.size,
        "max_p_mw": check.capacity,
    }
    given = check.checked_fields(
        {key: _given(row, key, default) for key, default in numbers.items()}, checks, ()
    )
    start, end = (buses[row[key]] for key in ("from_bus", "to_bus")[:: -1 if given["p_mw"] < 0 else 1])
    if given["p_mw"] == 0:
        notify(f"{name} has a p_mw of 0, and is read as sending from bus {start} to bus {end} only")
    kept = 1 / (1 + given["loss_percent"] / 100)
    losses = {"loss_factor": 1 - kept, "loss_fixed": kept * given["loss_mw"]}
    return {
        "id": name,
        "from": start,
        "to": end,
        "p_min": given["loss_mw"],
        "p_max": given["max_p_mw"],
    } | losses


def _given(row: dict[str, Any], column: str, default: Any) -> Any:
    from pandas import isna

    return default if isna(value := row.get(column)) else value


def _unit(kind: str, row: dict[str, Any], cost: Entry | None) -> tuple[str, Entry]:
    sign = -1 if kind in _DEMAND else 1
    if kind != "ext_grid" and not _given(row, "controllable", kind == "gen"):
        with within("p_mw"):
            mw = check.power(row["p_mw"])
        if kind != "gen":
            return "loads", {"forecast": -sign * mw * row["scaling"] + 0.0}
        low = high = mw
    else:
        with within("min_p_mw or max_p_mw"):
            low = check.floor(_given(row, "min_p_mw", -math.inf))
            high = check.ceiling(_given(row, "max_p_mw", math.inf))
    cost = {"linear": 1.0} if cost is None else cost
    if kind == "load" and (utility := _as_utility(cost, low, high)):
        return "loads", {"p_min": low, "forecast": high} | utility
    return "generators", {"p_min": low if sign > 0 else -high, "p_max": high if sign > 0 else -low} | cost


def _as_utility(cost: Entry, low: float, high: float) -> Entry | None:
    """A load's cost as its utility, where the two agree over its whole range."""
    alpha, beta = 2 * cost.get("quadratic", 0.0), cost.get("linear", 0.0)
    if "piecewise" in cost or cost.get("constant") or max(-low, high) >= limits.POWER_MW:
        return None
    return {"alpha": alpha, "beta": beta} if alpha == 0 or (alpha > 0 and high <= beta / alpha) else None
