"""What the MATPOWER and pandapower readers share: a one-step problem, put together part by part."""

import math
from collections import Counter
from typing import Any, cast

import networkx as nx

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import Problem
from deeds.cases.readers.problem_json import problem_from_dict
from deeds.cases.remarks import notify, some

Entry = dict[str, Any]
"""A line, generator or load in the problem format."""


def line_entry(name: str, ends: tuple[int, int], x: float, tap: float, shift: float, rating: float) -> Entry:
    """A branch by MATPOWER's rules, where a tap of 0 means 1 and a rating of 0 means none."""
    return {
        "id": name,
        "from": ends[0],
        "to": ends[1],
        "reactance": x * (tap or 1),
        "shift_degrees": shift,
        "limit": rating if rating and rating < 1e10 else math.inf,
    }


class Draft:
    """Remembers where each part came from, so that an error names the place in the user's own file."""

    def __init__(self, name: str, base_mva: float) -> None:
        self.base_mva = base_mva
        self._name = name
        self._slacks: list[int] = []
        self._other_buses: list[int] = []
        self._parts: dict[str, list[Entry]] = {"lines": [], "generators": [], "loads": []}
        self._places: dict[tuple[str, str], str] = {}

    def add_bus(self, bus: int, *, slack: bool) -> None:
        (self._slacks if slack else self._other_buses).append(bus)

    def add(self, kind: str, place: str, entry: Entry) -> None:
        if kind == "lines" and entry["from"] == entry["to"]:
            notify(f"{place} joins bus {entry['to']} to itself and is left out")
            return
        if kind == "generators":
            # Stand-ins for no limit, until `headroom` knows the loads and narrows them.
            entry["p_min"] = max(entry["p_min"], -limits.POWER_MW)
            entry["p_max"] = min(entry["p_max"], limits.POWER_MW)
        self._parts[kind].append(entry)
        self._places[kind, entry["id"]] = place

    def problem(self) -> Problem:
        self._replace_zero_reactances()
        top = {"horizon": 1, "base_mva": self.base_mva, "buses": self._slacks + self._other_buses}
        problem = problem_from_dict(top | self._parts, self._name, places=self._places)
        for buses in island_buses(problem) if len(self._slacks) > 1 else ():
            if len(slacks := sorted(set(buses).intersection(self._slacks))) > 1:
                notify(
                    f"the slack buses {some(slacks)} share an island; bus {buses[0]} is its reference, "
                    "and the angles of the others are left free"
                )
        return problem

    def _replace_zero_reactances(self) -> None:
        """A line on no loop carries the same flow whatever its reactance, so any value is exact there."""
        lines = self._parts["lines"]
        shorted = [line for line in lines if line["reactance"] == 0]
        if not shorted:
            return
        circuits = Counter(frozenset((line["from"], line["to"])) for line in lines)
        graph: nx.Graph[int] = nx.Graph([(line["from"], line["to"]) for line in lines])
        bridges = {frozenset(cast("tuple[int, int]", ends)) for ends in nx.bridges(graph)}
        radial = {ends for ends, count in circuits.items() if count == 1 and ends in bridges}
        for line in shorted:
            if frozenset((line["from"], line["to"])) not in radial:
                raise InputError(
                    f"{self._places['lines', line['id']]}: the branch from bus {line['from']} to bus "
                    f"{line['to']} has zero reactance and lies on a loop; give it a small reactance, "
                    "or merge its buses"
                )
            line["reactance"] = 1.0
        names = some([line["id"] for line in shorted])
        notify(f"zero reactance on no loop, where any value gives the same flows, is read as 1: {names}")
