"""What would change the answer of `optimize`, and has no place in a problem. All of it is named at once."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.readers.pypsa_net.assets import BRANCHES, STORAGE, Asset, Assets
from deeds.cases.readers.pypsa_net.devices import power_range, ramp
from deeds.cases.remarks import notify, quoted, some

_SWITCHES = {
    "p_nom_extendable": "extendable capacity",
    "s_nom_extendable": "extendable capacity",
    "e_nom_extendable": "extendable capacity",
    "committable": "unit commitment",
    "maintainable": "maintenance scheduling",
}
_CONSTANT = {
    "Line": ("s_max_pu",),
    "Transformer": ("s_max_pu", "phase_shift"),
    "Link": ("efficiency",),
    "StorageUnit": ("efficiency_store", "efficiency_dispatch", "standing_loss"),
    "Store": ("standing_loss",),
}


def require_modelled(assets: Assets) -> None:
    found: dict[str, list[str]] = defaultdict(list)
    for asset in assets.of():
        for feature in _features(asset, assets):
            found[feature].append(str(asset))
    if assets.global_constraints:
        found["global constraints"] = list(map(quoted, assets.global_constraints))
    if found:
        listed = "; ".join(f"{feature}: {some(names, 3)}" for feature, names in found.items())
        extendable = any(feature.startswith("extendable") for feature in found)
        advice = ". After optimize, n.optimize.fix_optimal_capacities() fixes the capacities" * extendable
        raise InputError(f"these would change the answer and are not modelled: {listed}{advice}")
    if shunts := [asset.name for asset in assets.of("ShuntImpedance") if asset.value("g")]:
        notify(f"shunt impedances draw no power, as in PyPSA's optimize: {some(shunts)}")


def _features(asset: Asset, assets: Assets) -> Iterator[str]:
    for attribute, feature in _SWITCHES.items():
        # A release that does not know the attribute may leave it as NaN or as text.
        if asset.static.get(attribute) in (True, "True"):
            yield f"{feature} ({attribute})"
    for attribute in _CONSTANT.get(asset.kind, ()):
        if np.ptp(asset.values(attribute)) > 0:
            yield f"{attribute} that varies in time"
    if attribute := assets.piecewise.get((asset.kind, asset.name), ""):
        yield f"piecewise {attribute}"
    if asset.kind == "Process":
        yield "processes"
    elif asset.kind == "Generator":
        yield from _generator_features(asset, assets)
    elif asset.kind == "Link":
        yield from _link_features(asset)
    elif asset.kind in STORAGE:
        yield from _storage_features(asset)
    elif asset.kind in BRANCHES and asset.static.get("phase_shift_min", 0) < asset.static.get(
        "phase_shift_max", 0
    ):
        yield "an optimised phase shift (phase_shift_min, phase_shift_max)"


def _generator_features(asset: Asset, assets: Assets) -> Iterator[str]:
    low, high = (assets.weightings["generators"] @ limit for limit in power_range(asset))
    if asset.value("e_sum_min") > low or asset.value("e_sum_max") < high:
        yield "a limit on total energy (e_sum_min, e_sum_max)"
    for side in ("up", "down"):
        if len(set(ramp(asset, side)[1:].tolist())) > 1:
            yield f"ramp_limit_{side} that varies in time"
    if asset.value("sign") == 0:
        yield "a sign of 0"


def _link_features(asset: Asset) -> Iterator[str]:
    for column, value in asset.static.items():
        is_port = isinstance(column, str) and column[:3] == "bus" and column[3:].isdigit()
        if is_port and int(column[3:]) > 1 and isinstance(value, str) and value:
            yield f"links with more than two ports ({column})"
    if asset.value("delay") > 0:
        yield "a link's delay"
    if asset.values("marginal_cost_quadratic").any():
        yield "marginal_cost_quadratic on links"
    if (asset.values("efficiency") < 0).any():
        yield "a negative efficiency"
    if asset.static["bus0"] == asset.static["bus1"]:
        yield "a link from a bus to itself"
    low, high = power_range(asset)
    start = asset.optional("p_init")[0] if asset.value("up_time_before") > 0 else 0.0
    rise, fall = high - np.append(start, low[:-1]), np.append(start, high[:-1]) - low
    up, down = ramp(asset, "up"), ramp(asset, "down")
    if (up < rise).any() or (down < fall).any() or (asset.value("up_time_before") <= 0 and up[0] < np.inf):
        yield "ramp limits on links"


def _storage_features(asset: Asset) -> Iterator[str]:
    for attribute in ("marginal_cost_quadratic", "marginal_cost_storage"):
        if asset.values(attribute).any():
            yield f"{attribute} on storage"
    for attribute in ("p_set", "p_dispatch_set", "p_store_set"):
        if not np.isnan(asset.optional(attribute)).all():
            yield f"{attribute} on storage"
    if asset.value("sign") != 1:
        yield "a sign other than 1 on storage"
    for attribute in ("efficiency_store", "efficiency_dispatch"):
        if ((asset.optional(attribute) <= 0) | (asset.optional(attribute) > 1)).any():
            yield f"an {attribute} of 0, or above 1"
    if (asset.optional("inflow") < 0).any():
        yield "a negative inflow"
