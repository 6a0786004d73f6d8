"""One island in ANDES. This is the only module that imports it: it is GPL-3, and an optional extra."""

import contextlib
import io
import logging
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import andes
import numpy as np

from deeds.analysis.frequency.machines import Machine
from deeds.cases.errors import RunError
from deeds.cases.limits import POWER_MW
from deeds.cases.model.problem import Floats, Generator, Problem

COLLAPSE = 0.1
"""A speed this far from nominal, in per unit, is outside the range of any machine, and of this model."""


@dataclass(frozen=True)
class SetPoints:
    """MW at each of `times_s`, with straight lines between them."""

    times_s: Floats
    machines: Mapping[str, Floats]
    """By generator id."""
    demand: Mapping[int, Floats]
    """By bus: what everything but the machines draws."""


def speed_deviation(
    island: Problem, machines: Mapping[str, Machine], plan: SetPoints, nominal_hz: float, time_step_s: float
) -> tuple[Floats, Floats]:
    """The times, and how far the island's centre of inertia then is from nominal speed, in per unit."""
    units = [unit for unit in island.generators if unit.id in machines]
    demand = np.array([plan.demand[bus] for bus in island.buses]) / island.base_mva
    ranges = {unit.id: _range(unit, plan.machines[unit.id], island) for unit in units}
    driven = sorted(units, key=lambda unit: -ranges[unit.id][1])
    supply = np.array([plan.machines[unit.id] for unit in driven]) / island.base_mva
    with _quiet():
        system = andes.System(default_config=True, no_output=True)
        _add_network(system, island, demand[:, 0], nominal_hz)
        for i, unit in enumerate(driven):
            machine, limits = machines[unit.id], ranges[unit.id]
            _add_machine(system, unit.bus, machine, limits, supply[i, 0], nominal_hz, slack=i == 0)
        _start(system, float(plan.times_s[-1]), time_step_s)

        def follow(time: float, _: Any) -> None:
            position = float(np.interp(time, plan.times_s, np.arange(len(plan.times_s))))
            before = min(int(position), len(plan.times_s) - 2)
            blend = np.array([before + 1 - position, position - before])
            system.TGOV1.pref0.v[:] = supply[:, before : before + 2] @ blend
            system.PQ.Ppf.v[:] = demand[:, before : before + 2] @ blend
            if not np.abs(system.GENROU.omega.v - 1).max() < COLLAPSE:
                raise _collapse(time, f"the frequency left {nominal_hz:g} Hz by more than {COLLAPSE:.0%}")

        system.TDS.callpert = follow
        # ANDES reports a collapse by its return value alone.
        if not system.TDS.run(no_summary=True):
            lost = "stability criteria" in system.TDS.err_msg
            why = "the machines lost synchronism" if lost else "the network equations have no solution"
            raise _collapse(system.dae.t, why)
    inertia = system.GENROU.M.v
    speeds = system.dae.ts.x[:, system.GENROU.omega.a]
    return np.array(system.dae.ts.t), speeds @ inertia / inertia.sum() - 1


def _collapse(time: float, why: str) -> RunError:
    return RunError(f"the simulation collapsed at {float(time):.1f} s: {why}")


def _range(unit: Generator, output: Floats, island: Problem) -> tuple[float, float]:
    """The least and most MW over all steps. The island's peak load stands in for a missing limit."""
    low, high = float(np.min(unit.p_min)), float(np.max(unit.p_max))
    peak = np.max(sum(np.abs(load.demand) for load in island.loads))
    if low <= -POWER_MW:
        low = float(min(-peak, output.min()))
    if high >= POWER_MW:
        high = float(max(peak, output.max(), island.step_mw))
    return low, high


def _add_network(system: Any, island: Problem, demand: Floats, nominal_hz: float) -> None:
    """The problem's network: no losses, no reactive load, and every voltage held at 1."""
    system.config.mva, system.config.freq = island.base_mva, nominal_hz
    for bus, drawn in zip(island.buses, demand, strict=True):
        system.add("Bus", idx=f"bus {bus}")
        system.add("PQ", bus=f"bus {bus}", p0=drawn)
        system.add("PV", idx=f"support {bus}", bus=f"bus {bus}", p0=0.0)
    for line in island.lines:
        ends = {"bus1": f"bus {line.from_bus}", "bus2": f"bus {line.to_bus}"}
        system.add("Line", **ends, Sn=island.base_mva, x=line.reactance, phi=math.radians(line.shift_degrees))


def _add_machine(
    system: Any,
    bus: int,
    machine: Machine,
    limits: tuple[float, float],
    output: float,
    nominal_hz: float,
    *,
    slack: bool,
) -> None:
    name, (low, high) = f"machine {system.GENROU.n}", limits
    rating = max(high, -low) / machine.power_factor
    system.add("Bus", idx=name)
    system.add("Line", bus1=name, bus2=f"bus {bus}", Sn=rating, x=machine.transformer_reactance)
    system.add("Slack" if slack else "PV", idx=name, bus=name, Sn=rating, p0=output)
    rotor = {"M": 2 * machine.inertia_s, "D": machine.damping, "xd2": 0.25, "xq2": 0.25}
    system.add("GENROU", idx=name, bus=name, gen=name, Sn=rating, fn=nominal_hz, **rotor)
    system.add("SEXS", syn=name, K=machine.exciter_gain, TE=machine.exciter_time_s)
    times = {"T1": machine.valve_time_s, "T2": machine.lead_time_s, "T3": machine.reheat_time_s}
    valve = {"VMAX": machine.valve_max, "VMIN": min(low / rating, 0.0)}
    system.add("TGOV1", syn=name, R=machine.droop, **times, **valve)


def _start(system: Any, end_s: float, time_step_s: float) -> None:
    # Unless loads are of constant power, ANDES ignores changes to them.
    loads = system.PQ.config
    loads.p2p, loads.p2z, loads.q2q, loads.q2z, loads.pq2z = 1.0, 0.0, 1.0, 0.0, 0
    run = system.TDS.config
    run.tf, run.tstep, run.no_tqdm = end_s, time_step_s, 1
    system.setup()
    if not system.PFlow.run():
        raise _collapse(0, "the AC power flow of the first set-point has no solution")
    system.TDS.init()


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """ANDES logs and prints as it goes; what matters of that is raised as an error."""
    logger = logging.getLogger("andes")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
