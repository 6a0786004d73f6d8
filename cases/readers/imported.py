"""What the readers of other tools' files share: a problem, put together part by part."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import KINDS, Generator, Problem
from deeds.cases.readers.problem_json import problem_from_dict
from deeds.cases.remarks import notify, some

Entry = dict[str, Any]
"""A line or a device in the problem format."""

SHORT_CIRCUIT = 1e-7
"""Stands for zero reactance on a loop, as a share of the median. Less would cost the PTDFs their digits."""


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
        self._parts: dict[str, list[Entry]] = {key: [] for key in ("lines", *(kind.key for kind in KINDS))}
        self._places: dict[tuple[str, str], str] = {}

    def add_bus(self, bus: int, *, slack: bool) -> None:
        (self._slacks if slack else self._other_buses).append(bus)

    def add(self, kind: str, place: str, entry: Entry) -> None:
        if kind in ("lines", "links") and entry["from"] == entry["to"]:
            notify(f"{place} joins bus {entry['to']} to itself and is left out")
            return
        if kind in ("generators", "links"):
            entry["p_min"] = np.maximum(entry["p_min"], -limits.POWER_MW).tolist()
            entry["p_max"] = np.minimum(entry["p_max"], limits.POWER_MW).tolist()
        self._parts[kind].append(entry)
        self._places[kind, entry["id"]] = place

    def add_link(self, place: str, entry: Entry, cost: Entry) -> None:
        """`cost` holds a generator's cost terms, of the power sent. A link's own cost is only linear."""
        if cost.get("quadratic"):
            raise InputError(
                "a quadratic cost of a DC line is not modelled; make it linear or piecewise linear"
            )
        low, high = max(entry["p_min"], -limits.POWER_MW), min(entry["p_max"], limits.POWER_MW)
        curve = Generator(entry["id"], entry["from"], low, high, **cost)
        if not curve.convex:
            raise InputError("a cost of a DC line that is not convex is not modelled")
        slope, constant = curve.linear, curve.constant
        inner: list[float] = []
        if curve.piecewise:
            mw, money = np.array(curve.piecewise).T
            slopes, inner = np.diff(money) / np.diff(mw), [x for x in mw[1:-1].tolist() if low < x < high]
            first = int((mw[1:-1] <= low).sum())
            slope, constant = slopes[first], money[first] - slopes[first] * mw[first]
            # Each further segment is a parallel link, which is used only once the cheaper ones are full.
            for i, (start, end) in enumerate(pairwise([*inner, high]), 1):
                part = {"p_min": 0.0, "p_max": end - start, "loss_fixed": 0.0, "linear": slopes[first + i]}
                self.add("links", place, entry | part | {"id": f"{entry['id']}_{i + 1}"})
        self.add("links", place, entry | {"p_max": min([high, *inner]), "linear": slope})
        if abs(constant) > 1e-9:
            idle = {"bus": entry["from"], "p_min": 0.0, "p_max": 0.0, "constant": constant}
            self.add("generators", place, {"id": f"{entry['id']}_cost"} | idle)

    def problem(self, **top: Any) -> Problem:
        """`top` holds further fields of the problem, such as a horizon of more than one step."""
        self._replace_zero_reactances()
        top = {"horizon": 1, "base_mva": self.base_mva, "buses": self._slacks + self._other_buses} | top
        problem = problem_from_dict(top | self._parts, self._name, places=self._places)
        for buses in island_buses(problem) if len(self._slacks) > 1 else ():
            if len(slacks := sorted(set(buses).intersection(self._slacks))) > 1:
                notify(
                    f"the slack buses {some(slacks)} share an island; bus {buses[0]} is its reference, "
                    "and the angles of the others are left free"
                )
        return problem

    def _replace_zero_reactances(self) -> None:
        lines = self._parts["lines"]
        sizes = [abs(line["reactance"]) for line in lines if line["reactance"] != 0]
        if len(sizes) == len(lines):
            return
        from deeds.cases.model.outages import bridges  # networkx is slow to import

        flags = zip(lines, bridges([(line["from"], line["to"]) for line in lines]), strict=True)
        shorted = [(line, radial) for line, radial in flags if line["reactance"] == 0]
        tiny = float(f"{SHORT_CIRCUIT * np.median(sizes or [1]):.0e}")
        for line, radial in shorted:
            line["reactance"] = 1.0 if radial else tiny
        if names := [line["id"] for line, radial in shorted if radial]:
            notify(f"zero reactance on no loop is read as 1, which changes no flow: {some(names)}")
        if names := [line["id"] for line, radial in shorted if not radial]:
            notify(f"zero reactance on a loop is read as {tiny:g}, so its ends share an angle: {some(names)}")
