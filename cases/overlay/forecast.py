"""The `--forecast` table: load profiles, which also set the horizon."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.shunts import is_shunt
from deeds.cases.overlay.layouts import HOW_MUCH, WHO, most_rows, with_a_row_per_step
from deeds.cases.overlay.names import Entry, Units
from deeds.cases.remarks import notify, quoted, some, within
from deeds.cases.spreadsheets.cells import POWER_UNITS, SHARE_UNITS, heading_parts
from deeds.cases.spreadsheets.table import Table, read_table
from deeds.cases.spreadsheets.times import MINUTES_PER_COUNT, TIME_HEADINGS, step_minutes

_WHOLE_SYSTEM = {
    **dict.fromkeys(("total", "totalload", "load", "demand", "forecast"), "total"),
    **dict.fromkeys(("scale", "factor", "multiplier"), "scale"),
    "discount": "discount",
}


def apply_forecast(data: dict[str, Any], path: Path) -> None:
    loads = Units(data, "loads")

    def knows(text: str) -> bool:
        name = heading_parts(text)[0]
        words = name in _WHOLE_SYSTEM or name in WHO + HOW_MUCH or (name != "" and name in TIME_HEADINGS)
        return words or _names_a_load(text, loads)

    example = ",".join(["step", *(loads.ids[:2] or ["bus 1"])])
    table = read_table(path, "forecast", knows, ids=loads.ids, example=example, most_rows=most_rows)
    with within(path):
        table = with_a_row_per_step(table, loads)
        horizon = len(table.rows)
        limits.require_at_most(horizon, limits.HORIZON, "steps")
        limits.require_at_most(horizon * len(loads.entries), limits.UNIT_STEPS, "loads times steps")
        first, minutes = _time_columns(table, loads)
        system, profiles = _profiles(table, first, loads)
        _apply(data, loads, horizon, system, profiles)
    if minutes:
        data["step_minutes"] = minutes


def _without_unit(text: str, loads: Units) -> tuple[str, str]:
    if loads.knows(text) or not (unit := heading_parts(text)[1]):
        return text, ""
    return re.sub(r"(?i)\s?(?:[(\[][^()\[\]]*[)\]]|(?: in |[ _/])(?:[kmg]w|%))$", "", text), unit


def _names_a_load(text: str, loads: Units) -> bool:
    name, _ = _without_unit(text, loads)
    return loads.knows(name) or loads.bus_in(name) is not None


def _time_columns(table: Table, loads: Units) -> tuple[int, float | None]:
    """How many leading columns tell the time, and the minutes between rows."""
    texts = [cell.text for cell in table.header]
    names = [None if _names_a_load(text, loads) else heading_parts(text)[0] for text in texts]
    if all(re.fullmatch(r"[-+0-9.,]+", text) and not loads.knows(text) for text in texts):
        raise table.header[0].fault(
            "this row of numbers could be data or bus numbers; head each column with a load's id or "
            "'bus N', or add a 'step' column"
        )
    if names[0] is None or names[0] in _WHOLE_SYSTEM:
        return 0, None
    count = next((i for i, name in enumerate(names) if i and name not in TIME_HEADINGS), len(names))
    labels = [row[count - 1] for row in table.rows]
    if count > 1 and names[count - 2] == "date" and ":" in labels[0].text:
        days = (row[count - 2].text.removesuffix(" 00:00:00") for row in table.rows)
        labels = [cell._replace(value=f"{day} {cell.text}") for day, cell in zip(days, labels, strict=True)]
    name, unit = heading_parts(texts[count - 1])
    heading = unit if unit in MINUTES_PER_COUNT else name
    try:
        return count, step_minutes(labels, heading, table.numbers, is_known=name in TIME_HEADINGS)
    except LookupError:
        return 0, None


def _profiles(
    table: Table, first: int, loads: Units
) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """The columns for the whole system by name, and those for single loads by id."""
    system: dict[str, list[float]] = {}
    profiles: dict[str, list[float]] = {}
    for i, heading in enumerate(table.header[first:], first):
        name, unit = _without_unit(heading.text, loads)
        role = None if loads.knows(name) else _WHOLE_SYSTEM.get(heading_parts(name)[0])
        units = SHARE_UNITS if role in ("scale", "discount") else POWER_UNITS
        cell = heading
        try:
            found, key = (system, role) if role else (profiles, _load_for(name, loads)["id"])
            if key in found:
                raise InputError(f"an earlier column already gives {quoted(key)}")
            if unit not in units:
                raise InputError(f"the unit must be one of {', '.join(filter(None, units))}")
            found[key] = []
            valid = {"discount": check.weight, "scale": check.not_negative}.get(role or "", check.power)
            for cell in (row[i] for row in table.rows):
                found[key].append(valid(table.numbers.read(cell.value, units, unit)))
        except InputError as error:
            raise cell.fault(error, heading.text) from None
    if not system and not profiles:
        raise table.header[0].fault("no column beside the time holds a forecast")
    if system.keys() >= {"total", "scale"}:
        raise InputError("give a total or a scale, not both")
    return system, profiles


def _load_for(name: str, loads: Units) -> Entry:
    if entry := loads.named(name):
        return entry
    if (bus := loads.bus_in(name)) is None:
        raise InputError(f"the problem has no such load or bus{loads.hint(name)}")
    if entry := loads.at(bus):
        return entry
    new_id = f"d{bus}" if not loads.knows(f"d{bus}") else f"bus {bus}"
    notify(f"bus {bus} had no load, so the forecast adds {new_id!r}")
    return loads.add({"id": new_id, "bus": bus, "forecast": [0.0]})


def _stretched(values: list[float], horizon: int) -> list[float]:
    return values[:horizon] + values[-1:] * (horizon - len(values))


def _apply(
    data: dict[str, Any],
    loads: Units,
    horizon: int,
    system: dict[str, list[float]],
    profiles: dict[str, list[float]],
) -> None:
    old = {entry["id"]: np.array(_stretched(entry["forecast"], horizon)) for entry in loads.entries}
    consumers = [name for name, values in old.items() if not is_shunt(name) and values.min() >= 0]
    following = [name for name in consumers if name not in profiles]
    scale = np.array(system.get("scale", [1.0] * horizon))
    if "total" in system:
        rest = np.array(system["total"]) - sum(np.array(values) for values in profiles.values())
        scale = _scale_to(rest, sum((old[name] for name in following), np.zeros(horizon)))
    new = old | {name: np.round(old[name] * scale, 9) for name in following if system.keys() - {"discount"}}
    new |= {name: np.array(values) for name, values in profiles.items()}
    varying = [e["id"] for e in loads.entries if e["id"] not in profiles and len(set(e["forecast"])) > 1]
    varying += ["the discount"] * ("discount" not in system and len(set(data["discount"])) > 1)
    if varying and horizon > data["horizon"]:
        notify(f"the case ends at step {data['horizon']}; its last value is held for {some(varying)}")
    for entry in loads.entries:
        before, after = old[entry["id"]], new[entry["id"]]
        entry["forecast"] = after.tolist()
        if "p_min" in entry:
            # A flexible load keeps its flexible share.
            least = np.array(_stretched(entry["p_min"], horizon))
            ratio = np.divide(after, before, out=np.ones(horizon), where=np.abs(before) > 1e-12)
            least = np.where(
                after == before, least, np.where(least == before, after, np.round(least * ratio, 9))
            )
            entry["p_min"] = np.minimum(least, np.minimum(after, entry.get("p_max", np.inf))).tolist()
    data["discount"] = system.get("discount") or _stretched(data["discount"], horizon)
    data["horizon"] = horizon


def _scale_to(wanted: Any, present: Any) -> Any:
    """What the loads without a column must be multiplied by to make up the total."""
    wrong = (wanted < -1e-6) | ((present < 1e-12) & (np.abs(wanted) > 1e-6))
    for step in np.flatnonzero(wrong)[:1]:
        raise InputError(
            f"at step {step + 1} the total differs by {wanted[step]:.6g} MW from the sum of the loads "
            "that have a column, and no other load can make that up"
        )
    return np.divide(np.maximum(wanted, 0), present, out=np.ones(len(wanted)), where=present >= 1e-12)
