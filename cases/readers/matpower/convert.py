"""A MATPOWER case as a problem: its DC optimal power flow, in one step with fixed loads."""

import math
from collections.abc import Iterator

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.problem import Problem
from deeds.cases.model.shunts import shunt_entry
from deeds.cases.readers.imported import Draft, Entry, line_entry
from deeds.cases.readers.matpower.case import DC_LINE_COLUMNS, NAMED_NUMBERS, Case
from deeds.cases.remarks import notify, within

_SLACK, _ISOLATED = NAMED_NUMBERS["REF"], NAMED_NUMBERS["NONE"]
_LAST_NEEDED = {"bus": "GS", "gen": "PMIN", "branch": "BR_STATUS", "gencost": "NCOST", "dclinecost": "NCOST"}
_NOT_MODELLED = {
    **dict.fromkeys(("dcbranch", "branchdc", "dcconv", "convdc"), "DC lines and converters"),
    **dict.fromkeys(("bus3p", "line3p"), "three-phase networks"),
    "A": "user-defined constraints",
    "N": "user-defined costs",
    "storage": "storage units",
    "switch": "switches",
}
# MATPOWER too leaves these out unless they are switched on.
_OPTIONAL = {"reserves": "reserve requirements", "if": "interface limits", "softlims": "soft limits"}


class _Row:
    def __init__(self, values: list[float], columns: dict[str, int] = NAMED_NUMBERS) -> None:
        self.values = values
        self._columns = columns

    def __getitem__(self, column: str) -> float:
        if math.isnan(value := self.values[self._columns[column] - 1]):
            raise InputError(f"{column} is not a number (NaN)")
        return value

    def bus(self, column: str, types: dict[int, float]) -> int:
        if (number := self[column]) not in types:
            raise InputError(f"{column} is bus {number:.12g}, which is not in mpc.bus")
        return int(number)


def problem_from_case(case: Case, name: str, *, needs_costs: bool = True) -> Problem:
    _require_a_dispatch_case(case)
    if needs_costs and lacks_costs(case):
        raise InputError(
            f"{case.place('gen')} has no costs: the case sets no mpc.gencost; "
            "add it, or give the costs in a --generators table"
        )
    with within(case.place("baseMVA")):
        base = case.fields["baseMVA"]
        base_mva = check.positive(base.item() if isinstance(base, np.ndarray) and base.size == 1 else base)
    draft = Draft(name, base_mva)
    types = _add_buses(case, draft)
    _add_branches(case, draft, types)
    _add_generators(case, draft, types)
    _add_dc_lines(case, draft, types)
    return draft.problem()


def lacks_costs(case: Case) -> bool:
    return _filled(case, "gen") and not _filled(case, "gencost")


def _filled(case: Case, name: str) -> bool:
    value = case.fields.get(name, ())
    return bool(value.size if isinstance(value, np.ndarray) else len(value))


def _require_a_dispatch_case(case: Case) -> None:
    if missing := [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in case.fields]:
        raise InputError(f"not a MATPOWER case: it does not set {', '.join(missing)}")
    for name, what in _NOT_MODELLED.items():
        if _filled(case, name):
            raise InputError(f"{case.place(name)}: {what} are not modelled")
    for name, what in _OPTIONAL.items():
        if _filled(case, name):
            notify(f"the {what} in mpc.{name} are left out")


def _matrix(case: Case, name: str, columns: int) -> list[list[float]]:
    matrix = case.fields.get(name, np.zeros((0, 0)))
    if not isinstance(matrix, np.ndarray):
        raise InputError(f"{case.place(name)} must be a matrix of numbers")
    if matrix.size and matrix.shape[1] < columns:
        raise InputError(f"{case.place(name)} has {matrix.shape[1]} columns, but needs at least {columns}")
    with within(case.place(name)):
        most, what = (limits.BUSES, "buses") if name == "bus" else (2 * limits.UNITS, "rows")
        limits.require_at_most(len(matrix), most, what)
    return list(matrix.astype(np.float64).tolist()) if matrix.size else []


def _rows(case: Case, name: str) -> Iterator[tuple[int, str, _Row]]:
    for i, values in enumerate(_matrix(case, name, NAMED_NUMBERS[_LAST_NEEDED[name]])):
        yield i + 1, case.place(name, i), _Row(values)


def _add_buses(case: Case, draft: Draft) -> dict[int, float]:
    types: dict[int, float] = {}
    for _, place, row in _rows(case, "bus"):
        with within(place):
            with within("BUS_I"):
                bus = check.bus_number(row.values[0])
            if bus in types:
                raise InputError(f"bus {bus} is repeated")
            if row["BUS_TYPE"] not in (1, 2, _SLACK, _ISOLATED):
                raise InputError(f"BUS_TYPE must be 1, 2, 3 or 4, not {row['BUS_TYPE']:g}")
            types[bus] = row["BUS_TYPE"]
            if types[bus] == _ISOLATED:
                continue
            draft.add_bus(bus, slack=types[bus] == _SLACK)
            if row["PD"]:
                draft.add("loads", place, {"id": f"d{bus}", "bus": bus, "forecast": row["PD"]})
            if row["GS"]:
                draft.add("loads", place, shunt_entry(bus, row["GS"]))
    if set(types.values()) <= {_ISOLATED}:
        raise InputError(f"{case.place('bus')} holds no bus in service")
    return types


def _add_branches(case: Case, draft: Draft, types: dict[int, float]) -> None:
    has_angle_limits = _has_angle_limits(case)
    for number, place, row in _rows(case, "branch"):
        with within(place):
            if row["BR_STATUS"] <= 0:
                continue
            ends = row.bus("F_BUS", types), row.bus("T_BUS", types)
            if any(types[bus] == _ISOLATED for bus in ends):
                continue
            line = line_entry(f"l{number}", ends, row["BR_X"], row["TAP"], row["SHIFT"], row["RATE_A"])
            if has_angle_limits:
                line |= _angle_limits(line, row["ANGMIN"], row["ANGMAX"], draft.base_mva)
            draft.add("lines", place, line)


def _has_angle_limits(case: Case) -> bool:
    """In version 1, columns 12 and 13 hold a solved case's flows."""
    version, branch = case.fields.get("version"), case.fields["branch"]
    columns = branch.shape[1] if isinstance(branch, np.ndarray) else 0
    if version is None:
        return columns == 13 or (columns > 13 and np.shape(case.fields["gen"])[-1:] >= (21,))
    return columns >= 13 and not np.array_equal(version, "1" if isinstance(version, str) else [[1]])


def _angle_limits(line: Entry, least: float, most: float, base_mva: float) -> Entry:
    """Flow is base · (angle − shift) / reactance. Only the bounds that the rating does not imply are kept."""
    if least > most:
        raise InputError(f"ANGMIN {least:g} is above ANGMAX {most:g}")
    if least == most == 0 or not line["reactance"]:
        return {}
    angles = -math.inf if least <= -360 else least, math.inf if most >= 360 else most
    low, high = sorted(base_mva * math.radians(a - line["shift_degrees"]) / line["reactance"] for a in angles)
    return {
        "flow_min": low if low > -line["limit"] else None,
        "flow_max": high if high < line["limit"] else None,
    }


def _add_generators(case: Case, draft: Draft, types: dict[int, float]) -> None:
    generators, costs = list(_rows(case, "gen")), list(_rows(case, "gencost"))
    if not costs:
        costs = [
            (number, place, _Row([NAMED_NUMBERS["POLYNOMIAL"], 0, 0, 0])) for number, place, _ in generators
        ]
    # A second set of rows prices reactive power.
    if len(costs) < len(generators):
        raise InputError(f"{case.place('gencost')} has {len(costs)} rows for {len(generators)} generators")
    if len(costs) not in (len(generators), 2 * len(generators)):
        notify(f"mpc.gencost has {len(costs)} rows for {len(generators)} generators; the first are used")
    for (number, place, row), (_, cost_place, cost) in zip(generators, costs, strict=False):
        with within(place):
            if row["GEN_STATUS"] <= 0 or types[bus := row.bus("GEN_BUS", types)] == _ISOLATED:
                continue
            entry = {"id": f"g{number}", "bus": bus, "p_min": row["PMIN"], "p_max": row["PMAX"]}
        with within(cost_place):
            draft.add("generators", place, entry | _cost(cost))


def _add_dc_lines(case: Case, draft: Draft, types: dict[int, float]) -> None:
    rows = [_Row(values, DC_LINE_COLUMNS) for values in _matrix(case, "dcline", DC_LINE_COLUMNS["BR_STATUS"])]
    costs = list(_rows(case, "dclinecost")) if rows else []
    for i, row in enumerate(rows):
        with within(place := case.place("dcline", i)):
            if row["BR_STATUS"] <= 0:
                continue
            if len(row.values) < DC_LINE_COLUMNS["LOSS1"]:
                raise InputError(
                    f"has {len(row.values)} columns, but needs at least {DC_LINE_COLUMNS['LOSS1']}"
                )
            start, end = row.bus("F_BUS", types), row.bus("T_BUS", types)
            if _ISOLATED in (types[start], types[end]):
                continue
            link = {"id": f"dc{i + 1}", "from": start, "to": end, "p_min": row["PMIN"], "p_max": row["PMAX"]}
            link |= {"loss_factor": row["LOSS1"], "loss_fixed": row["LOSS0"]}
        if 0 < len(costs) <= i:
            raise InputError(f"{case.place('dclinecost')} has {len(costs)} rows for {len(rows)} DC lines")
        with within(costs[i][1] if costs else place):
            draft.add_link(place, link, _cost(costs[i][2]) if costs else {})


def _cost(row: _Row) -> Entry:
    if row["MODEL"] not in (1, 2):
        raise InputError(f"MODEL must be 1 (piecewise linear) or 2 (polynomial), not {row['MODEL']:g}")
    piecewise, held = row["MODEL"] == 1, row.values[NAMED_NUMBERS["COST"] - 1 :]
    with within("NCOST"):
        needed = check.whole(row["NCOST"], 0, limits.CELLS) * (2 if piecewise else 1)
    if needed > len(held):
        raise InputError(f"NCOST {row['NCOST']:g} needs {needed} cost values, but the row has {len(held)}")
    values = check.each(held[:needed], check.number, "cost value")
    if piecewise:
        points = list(dict.fromkeys(zip(values[::2], values[1::2], strict=True)))
        if len(points) < 2:
            raise InputError("a piecewise-linear cost needs at least two points")
        return {"piecewise": check.curve(points)}
    if any(values[:-3]):
        raise InputError(f"the cost is a polynomial of degree {needed - 1}; at most degree 2 is modelled")
    return dict(zip(("constant", "linear", "quadratic"), reversed(values), strict=False))
