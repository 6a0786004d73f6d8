"""Generators, loads, links, storage units and stores, with the meaning that `optimize` gives them."""

from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.model.problem import TOLERANCE_MW, Floats, per_step
from deeds.cases.readers.imported import Draft, Entry
from deeds.cases.readers.pypsa_net.assets import Asset, Assets


def add_devices(draft: Draft, assets: Assets) -> None:
    for kind, part, convert in (
        ("Generator", "generators", _generator),
        ("Load", "loads", _load),
        ("StorageUnit", "storage", _storage_unit),
        ("Store", "storage", _store),
        ("Link", "links", _link),
    ):
        for asset in assets.of(kind):
            entry = {key: _plain(value) for key, value in convert(asset, assets).items()}
            draft.add(part, kind, {"id": asset.id} | entry)


def _plain(value: Any) -> Any:
    """One number where all steps agree."""
    if not isinstance(value, np.ndarray):
        return value
    return float(value[0]) + 0.0 if (value == value[0]).all() else (value + 0.0).tolist()


def _limit(values: Floats) -> Floats:
    return np.minimum(np.maximum(values, -limits.POWER_MW), limits.POWER_MW)


def _range(asset: Asset, low: Floats, high: Floats, set_point: str) -> tuple[Floats, Floats]:
    """Where a set-point is given, `optimize` holds the variable to it, and to its limits as well."""
    fixed = asset.optional(set_point)
    if (is_free := np.isnan(fixed)).all():
        return _limit(low), _limit(high)
    outside = (fixed < low - TOLERANCE_MW) | (fixed > high + TOLERANCE_MW)
    asset.require(~outside, f"no schedule exists, because {set_point} lies outside its limits")
    return _limit(np.where(is_free, low, fixed)), _limit(np.where(is_free, high, fixed))


def power_range(asset: Asset) -> tuple[Floats, Floats]:
    """Of a generator or a link, by snapshot."""
    low, high = asset.times("p_min_pu", "p_nom"), asset.times("p_max_pu", "p_nom")
    asset.require(low <= high + TOLERANCE_MW, "no schedule exists, because p_min_pu is above p_max_pu")
    return _range(asset, np.minimum(low, high), high, "p_set")


def ramp(asset: Asset, side: str) -> Floats:
    """MW into each snapshot, of any length. A start-up or shut-down limit alone implies one of p_nom."""
    share = asset.optional(f"ramp_limit_{side}")
    switching = asset.optional("ramp_limit_start_up" if side == "up" else "ramp_limit_shut_down")
    if np.isnan(np.fmin(share, switching)).all():
        return per_step(np.inf, len(share))
    share = np.where(np.isnan(share) & ~np.isnan(switching), 1, share)
    return np.where(np.isnan(share), np.inf, share * np.where(share == 0, 0, asset.value("p_nom") or 0))


def _generator(asset: Asset, assets: Assets) -> Entry:
    low, high = power_range(asset)
    up, down = ramp(asset, "up"), ramp(asset, "down")
    initial, first_up = float(asset.optional("p_init")[0]), up[0]
    if assets.release < (1, 4) and asset.value("up_time_before") <= 0:
        # These releases take such a unit to be off, and let it rise by nothing into the first snapshot.
        initial, first_up = 0.0, 0.0 if up[0] < np.inf else np.inf
    if not np.isnan(initial) and (first_up, down[0]) != (up[-1], down[-1]):
        low[0], high[0] = max(low[0], initial - down[0]), min(high[0], initial + first_up)
        asset.require(low <= high, "no schedule exists, because its ramp limits keep it outside its range")
        initial = np.nan
    # The bus receives sign·p, and a problem counts what the bus receives.
    sign = asset.value("sign")
    if sign < 0:
        low, high, up, down = high, low, down, up
    low, high = (
        np.where(abs(mw) < limits.POWER_MW, _limit(sign * mw), np.sign(sign) * mw) for mw in (low, high)
    )
    return {
        "bus": assets.bus(asset),
        "p_min": low,
        "p_max": high,
        "linear": asset.values("marginal_cost") / sign,
        "quadratic": asset.values("marginal_cost_quadratic") / sign**2,
        "ramp_up": float(up[-1]) * abs(sign),
        "ramp_down": float(down[-1]) * abs(sign),
    } | ({} if np.isnan(initial) else {"initial": sign * initial})


def _load(asset: Asset, assets: Assets) -> Entry:
    return {"bus": assets.bus(asset), "forecast": -asset.value("sign") * asset.values("p_set")}


def _link(asset: Asset, assets: Assets) -> Entry:
    low, high = power_range(asset)
    return {
        "from": assets.bus(asset, "bus0"),
        "to": assets.bus(asset, "bus1"),
        "p_min": low,
        "p_max": high,
        "loss_factor": 1 - asset.value("efficiency"),
        "linear": asset.values("marginal_cost"),
    }


def _storage_unit(asset: Asset, assets: Assets) -> Entry:
    charge, discharge = -asset.times("p_min_pu", "p_nom"), asset.times("p_max_pu", "p_nom")
    asset.require(charge >= 0, "no schedule exists, because p_min_pu is above 0")
    asset.require(discharge >= 0, "no schedule exists, because p_max_pu is below 0")
    full = asset.times("max_hours", "p_nom") if asset.value("p_nom") else np.zeros_like(charge)
    energy = _range(asset, np.zeros_like(full), full, "state_of_charge_set")
    entry = {
        "charge_max": _limit(charge),
        "discharge_max": _limit(discharge),
        "charge_efficiency": asset.value("efficiency_store"),
        "discharge_efficiency": asset.value("efficiency_dispatch"),
        "linear": asset.values("marginal_cost"),
    }
    if asset.values("inflow").any():
        entry |= {"inflow": asset.values("inflow"), "spill_cost": asset.values("spill_cost")}
    return entry | _energy(asset, assets, energy, "state_of_charge_initial", "cyclic_state_of_charge")


def _store(asset: Asset, assets: Assets) -> Entry:
    """A store's power has no limit, and its cost falls on the net discharge."""
    low, high = asset.times("e_min_pu", "e_nom"), asset.times("e_max_pu", "e_nom")
    asset.require(low <= high, "no schedule exists, because e_min_pu is above e_max_pu")
    low, high = _range(asset, low, high, "e_set")
    # Twice the power that could fill or empty it in a snapshot. This never binds, and keeps charge and
    # discharge, of which only the difference counts, from growing together.
    reach = np.ptp([0, asset.value("e_initial"), *low, *high])
    power = _limit(2 * reach / np.maximum(assets.weightings["stores"], 1 / limits.POWER_MW))
    cost = asset.values("marginal_cost")
    entry = {"charge_max": power, "discharge_max": power, "linear": cost, "charge_linear": -cost}
    return entry | _energy(asset, assets, (low, high), "e_initial", "e_cyclic")


def _energy(asset: Asset, assets: Assets, energy: tuple[Floats, Floats], initial: str, cyclic: str) -> Entry:
    loss, start = asset.value("standing_loss"), 0.0 if asset.static[cyclic] else asset.value(initial)
    asset.require(loss < 1 or not start, f"a standing_loss of 1 or more is not modelled beside {initial}")
    if start:
        # PyPSA takes no standing loss from the initial energy. A problem does, so it starts that much higher.
        start /= (1 - loss) ** float(assets.weightings["stores"][0])
    return {
        "bus": assets.bus(asset),
        "energy_min": energy[0],
        "energy_max": energy[1],
        "energy_initial": start,
        "energy_final": min(float(energy[0][-1]), 0.0),
        "standing_loss": loss,
        "cyclic": bool(asset.static[cyclic]),
    }
