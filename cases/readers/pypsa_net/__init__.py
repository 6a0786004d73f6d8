"""A PyPSA network as a problem: what the installed release's `optimize` solves.

PyPSA itself opens the files (`library`), and works out profiles and impedances (`assets`). `unmodelled`
refuses what would change the answer and has no place in a problem. `branches` and `devices` convert the rest.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.readers.imported import Draft
from deeds.cases.readers.problem_json import name_of
from deeds.cases.readers.pypsa_net.assets import Assets
from deeds.cases.readers.pypsa_net.branches import add_branches
from deeds.cases.readers.pypsa_net.devices import add_devices
from deeds.cases.readers.pypsa_net.library import open_network, pypsa_at_work
from deeds.cases.readers.pypsa_net.unmodelled import require_modelled
from deeds.cases.remarks import notify, within


def read_network(path: Path) -> Problem:
    """From a netCDF file or a folder of CSV files."""
    with within(path):
        return problem_from_network(open_network(path), name_of(Path(os.path.normpath(path.absolute()))))


def problem_from_network(network: Any, name: str = "network") -> Problem:
    """The network is left unchanged."""
    with pypsa_at_work():
        assets = Assets(network)
    return problem_from_assets(assets, name)


def problem_from_assets(assets: Assets, name: str) -> Problem:
    for note in assets.notes:
        notify(note)
    require_modelled(assets)
    draft = Draft(assets.name or name, 100.0)
    for bus in assets.bus_numbers.values():
        draft.add_bus(bus, slack=False)
    add_branches(draft, assets)
    add_devices(draft, assets)
    return draft.problem(
        format="deeds-problem/2",
        continuous=True,
        costs_per="hour",
        bus_names=list(assets.bus_numbers),
        **_steps(assets),
    )


def _steps(assets: Assets) -> dict[str, Any]:
    """In PyPSA the weightings alone say how long a snapshot lasts and what its money counts for."""
    for column in ("stores", "objective"):
        if not (valid := np.isfinite(assets.weightings[column]) & (assets.weightings[column] > 0)).all():
            step = int(valid.argmin())
            raise InputError(
                f"snapshot_weightings.{column} is {assets.weightings[column][step]:g} at snapshot "
                f"{assets.timestamps[step]}, but must be above 0"
            )
    hours, weights = assets.weightings["stores"], assets.weightings["objective"]
    if (apart := assets.hours_apart) and (hours == 1).all() and not np.isclose(apart, 1):
        notify(
            f"the snapshots are {60 * apart:g} minutes apart, but each lasts an hour, as in PyPSA, "
            "because snapshot_weightings is 1"
        )
    steps = {"horizon": len(hours), "step_minutes": 60 * float(hours[0]), "timestamps": assets.timestamps}
    if np.ptp(hours):
        steps["step_hours"] = hours.tolist()
    if (weights != hours).any():
        steps["step_weights"] = weights.tolist()
    return steps
