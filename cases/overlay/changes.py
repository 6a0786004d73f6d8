"""Writes a table's values into a device, with the columns that stand for other fields worked out."""

import math

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.overlay.columns import BOTH_WAYS, Share, absolute
from deeds.cases.overlay.names import Entry


def change(kind: str, entry: Entry, given: Entry) -> list[str]:
    """Returns the fields that the device loses, as they do not go with the new ones."""
    whole = entry | {key: value for key, value in given.items() if not _is_relative(value)}
    values = {key: absolute(value, kind, whole) for key, value in given.items()}
    for shorthand in BOTH_WAYS.keys() & values.keys():
        values = dict.fromkeys(BOTH_WAYS[shorthand], values.pop(shorthand)) | values
    if (efficiency := values.pop("round_trip_efficiency", None)) is not None:
        values = dict.fromkeys(("charge_efficiency", "discharge_efficiency"), math.sqrt(efficiency)) | values
    displaced: tuple[str, ...] = ()
    if kind == "generators":
        displaced = _for_generator(entry, values)
    elif kind == "loads":
        displaced = _for_load(entry, values)
    entry |= values
    return [key for key in displaced if entry.pop(key, None) is not None]


def _is_relative(value: object) -> bool:
    return any(isinstance(part, Share) for part in (value if isinstance(value, list) else [value]))


def _for_generator(entry: Entry, values: Entry) -> tuple[str, ...]:
    if None in (values.get("p_min", 0), values.get("p_max", 0)):
        raise InputError("a generator's p_min and p_max must be finite numbers")
    if values.keys() & {"zone_low", "zone_high"}:
        zone = [values.pop("zone_low", None), values.pop("zone_high", None)]
        if None in zone:
            raise InputError("a zone needs both zone_low and zone_high")
        values["prohibited"] = [*(values.get("prohibited") or ()), zone]
    return ("piecewise",) if values.keys() & {"linear", "quadratic"} else ()


def _for_load(entry: Entry, values: Entry) -> tuple[str, ...]:
    if values.keys() >= {"flexibility", "p_min"}:
        raise InputError("give p_min or flexibility, not both")
    if "flexibility" in values:
        share, load = values.pop("flexibility"), entry | values
        values["p_min"] = None
        if share and load.get("forecast") is not None:
            top = np.minimum(
                np.ravel(load["forecast"]), np.inf if load.get("p_max") is None else load["p_max"]
            )
            values["p_min"] = [min(mw, round(mw * (1 - share), 9)) for mw in top.tolist()]
    shifts = any(np.any(values.get(key)) for key in BOTH_WAYS["shift"])
    curtails = values.get("p_min") is not None
    # Where a row gives both, the problem's own check refuses it.
    return () if shifts == curtails else ("p_min",) if shifts else BOTH_WAYS["shift"]
