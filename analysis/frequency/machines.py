"""The dynamic data that a dispatch problem lacks. Per-unit values are on the machine's rating."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import Generator, Problem
from deeds.cases.remarks import within
from deeds.cases.text import read_json

FORMAT = "deeds-machines/1"


@dataclass(frozen=True, kw_only=True)
class Machine:
    """A round-rotor generator (GENROU) with a steam governor (TGOV1) and a simple exciter (SEXS)."""

    power_factor: float = 0.85
    """The rating in MVA is the largest output over this."""
    inertia_s: float = 5.0
    damping: float = 0.0
    droop: float = 0.05
    valve_time_s: float = 0.5
    lead_time_s: float = 2.1
    reheat_time_s: float = 7.0
    valve_max: float = 1.0
    exciter_gain: float = 20.0
    exciter_time_s: float = 1.0
    transformer_reactance: float = 0.1


_CHECKS = {
    field.name: check.not_negative if field.name in ("damping", "lead_time_s") else check.positive
    for field in fields(Machine)
}


def default_machines(problem: Problem) -> dict[str, Machine]:
    """By generator id. A generator without one is a plain injection.

    A `p_max` that varies is taken for wind or sun, behind an inverter, unless the island has nothing else.
    """
    machines: dict[str, Machine] = {}
    for buses in map(set, island_buses(problem)):
        units = [unit for unit in _dispatchable(problem) if unit.bus in buses]
        steady = [unit for unit in units if not np.ptp(unit.p_max)]
        machines |= {unit.id: Machine() for unit in steady or units}
    return machines


def plain_injections(problem: Problem, machines: Mapping[str, Machine]) -> list[str]:
    """The devices that could regulate the frequency, but have no machine."""
    others = [unit for unit in _dispatchable(problem) if unit.id not in machines]
    return [device.id for device in (*others, *problem.storage, *problem.links)]


def _dispatchable(problem: Problem) -> list[Generator]:
    return [unit for unit in problem.generators if not unit.fixed and np.max(unit.p_max) > 0]


def read_machines(path: Path, problem: Problem) -> dict[str, Machine]:
    """The defaults, changed by the file's `all` and then by `generators`, which may also add machines."""
    data = read_json(path)

    def own(value: Any) -> dict[str, Any]:
        return check.checked_fields(value, {unit.id: _parameters for unit in _dispatchable(problem)}, ())

    with within(path):
        given = check.checked_fields(data, {"format": _format, "all": _parameters, "generators": own}, ())
    named = given.get("generators", {})
    return {
        name: Machine(**given.get("all", {}) | named.get(name, {}))
        for name in default_machines(problem) | named
    }


def _format(value: Any) -> None:
    if value != FORMAT:
        raise check.must_be(repr(FORMAT), value)


def _parameters(value: Any) -> dict[str, float]:
    given = check.checked_fields(value, _CHECKS, ())
    if given.get("power_factor", 1) > 1:
        raise InputError(f"power_factor: {check.must_be('at most 1', given['power_factor'])}")
    return given
