"""The columns that each kind of device offers, and their units. Both follow from the kind's declaration."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.declaration import Field, declared
from deeds.cases.model.problem import KINDS
from deeds.cases.overlay.names import Entry
from deeds.cases.spreadsheets.cells import (
    ENERGY_UNITS,
    POWER_UNITS,
    SHARE_UNITS,
    Cell,
    Numbers,
    folded,
    heading_parts,
    own_unit,
    spelt,
)

_SHORTHANDS = {
    "generators": {"ramp": "MW/step", "zone_low": "MW", "zone_high": "MW"},
    "loads": {"flexibility": "", "shift": "MW"},
    "storage": {"power": "MW", "round_trip_efficiency": ""},
}
"""Columns that stand for other fields, with their units."""
BOTH_WAYS = {
    "ramp": ("ramp_up", "ramp_down"),
    "shift": ("shift_up", "shift_down"),
    "power": ("charge_max", "discharge_max"),
}
_ALIASES = {
    "bus": "node busi busid",
    "p_min": "min minp",
    "p_max": "max maxp capacity available availability",
    "constant": "c0",
    "linear": "c1 price marginalcost",
    "quadratic": "c2",
    "ramp": "ramprate ramplimit",
    "initial": "p0",
    "prohibited": "zone zones prohibitedzone prohibitedzones poz",
    "zone_low": "zonemin prohibitedlow",
    "zone_high": "zonemax prohibitedhigh",
    "forecast": "demand pd",
    "flexibility": "flex",
    "alpha": "α",
    "beta": "β",
    "power": "pmax",
    "energy_max": "energy capacity",
    "round_trip_efficiency": "roundtrip",
}
_IDS = {
    "generators": "generator gen unit generatorid genid",
    "loads": "load loadid",
    "storage": "storage battery unit",
}
_SHARE_OF = {
    "generators": ("p_max", "p_min p_max initial ramp ramp_up ramp_down"),
    "loads": ("forecast", "p_min shift shift_up shift_down"),
    "storage": ("energy_max", "energy_min energy_initial energy_final"),
}
"""The field that a percentage refers to, and the columns that may hold one."""
_MONEY = re.compile(r"(?:[$€£]|(?![kmg]wh)[a-z]{3})?(?:/\(?(?:mwh?|h|step)[)^2h/*·]*)*")
_MONEY_PER_KWH = re.compile(r"([$€£]|ct|eur|usd|gbp|chf)/kwh")
_REACTIVE = re.compile(r"(?:^|[\W_])(?:q(?:d|g|min|max|load)?|r[ée]active|blind\w*|[km]var)(?:$|[\W_])")

FIELDS = {
    kind.key: {field.key: field for field in declared(kind.part) if field.key != "piecewise"}
    | {
        key: Field("", unit, key=key, default=None, per_step="may" if key == "shift" else "")
        for key, unit in _SHORTHANDS.get(kind.key, {}).items()
    }
    for kind in KINDS
}
SPELLINGS = {
    kind: {
        spelling: key
        for key in fields
        for spelling in (key.replace("_", ""), *(_ALIASES | {"id": _IDS.get(kind, "")}).get(key, "").split())
    }
    for kind, fields in FIELDS.items()
}


def is_reactive(heading: str) -> bool:
    """A DC model has no use for such a column."""
    return bool(_REACTIVE.search(folded(heading))) or heading_parts(heading)[1] in ("var", "kvar", "mvar")


def is_money(unit: str) -> bool:
    return "/" in unit and bool(_MONEY.fullmatch(unit) or _MONEY_PER_KWH.fullmatch(unit))


@dataclass(frozen=True)
class Step:
    """What converting a unit needs to know of the problem."""

    minutes: float | None
    """None where the steps have no known or no common length."""
    hourly_costs: bool


class Share(float):
    """A value given as a part of the device's capacity or forecast."""


class Quantity:
    """Reads one column's cells in the unit of its field."""

    def __init__(
        self, kind: str, field: Field, unit: str, usual: str, step: Step, *, profile: bool = False
    ) -> None:
        """`unit` is the heading's and `usual` the table's. A profile may give power as a step's energy."""
        self._field, self._step = field, step
        self._takes_shares = field.key in _SHARE_OF.get(kind, ("", ""))[1].split()
        self._profile = profile
        if not unit and usual and field.unit.startswith("MW"):
            unit = (
                usual
                if profile and field.unit == "MW"
                else usual.removesuffix("h") + "h" * (field.unit == "MWh")
            )
        self.unit = unit
        self.factors = self._factors(step.minutes)
        self._written: set[str] = set()
        if unit not in self.factors:
            self._require_step(unit)
            known = (
                "$/MWh and the like" if self.is_money else ", ".join(map(spelt, filter(None, self.factors)))
            )
            raise InputError(f"the unit must be one of {known}")

    @property
    def is_money(self) -> bool:
        return self._field.unit.startswith("money")

    def _require_step(self, unit: str) -> None:
        if self._step.minutes is None and unit in self._factors(1):
            raise InputError(
                f"{spelt(unit)} needs one known step length; give --step-minutes, or times in the forecast"
            )

    def _factors(self, minutes: float | None) -> dict[str, float]:
        declared_unit = self._field.unit
        if self.is_money:
            return self._money_factors(minutes)
        factors = {"MW": POWER_UNITS, "MW/step": POWER_UNITS, "MWh": ENERGY_UNITS}.get(declared_unit)
        if factors is None:
            per_hour = {"1/h": 1.0, "%/h": 0.01} if declared_unit == "1/h" else {}
            return {"": 1.0, "rad/mw": 1.0, "1/mw": 1.0} if "MW" in declared_unit else SHARE_UNITS | per_hour
        factors = factors | (SHARE_UNITS if self._takes_shares else {})
        if declared_unit == "MW/step":
            spans = {"step": 1.0} | ({"min": minutes, "h": minutes / 60} if minutes else {})
            return factors | {
                f"{u}/{span}": f * n for u, f in factors.items() if u for span, n in spans.items()
            }
        if self._profile and declared_unit == "MW" and minutes:
            return {unit: factor * 60 / minutes for unit, factor in ENERGY_UNITS.items()} | factors
        return factors

    def _money_factors(self, minutes: float | None) -> dict[str, float]:
        if (match := _MONEY_PER_KWH.fullmatch(self.unit)) and self._field.unit == "money/MW":
            return {self.unit: 10.0 if match[1] == "ct" else 1000.0}
        if not _MONEY.fullmatch(self.unit):
            return {}
        if "step" in self.unit and self._step.hourly_costs:
            return {self.unit: 60 / minutes} if minutes else {}
        return {self.unit: 1.0}

    def read(self, cell: Cell, numbers: Numbers) -> float:
        unit = own_unit(cell) or self.unit
        if unit not in self.factors:
            self._require_step(unit)
        self._written.add(unit)
        value = numbers.read(cell.value, self.factors, self.unit)
        return Share(value) if self._takes_shares and unit and unit.split("/")[0] in SHARE_UNITS else value

    @property
    def told(self) -> str:
        """Such as ` in kW`, for the note."""
        plain = self._field.unit
        if self.is_money and self._step.hourly_costs:
            plain = {"money": "money/h", "money/MW": "money/MWh"}.get(plain, plain)
        units = " and ".join(sorted({spelt(unit) or plain for unit in self._written or [self.unit]} - {""}))
        per_step = self.is_money and "h" in self.unit.partition("/")[2] and not self._step.hourly_costs
        caveat = " (counted per step, as all this problem's money is)" * (
            per_step and self._step.minutes != 60
        )
        return f" in {units}{caveat}" if units else ""


def absolute(value: Any, kind: str, entry: Entry) -> Any:
    """A value, or one for each step, with each `Share` made MW or MWh."""
    values = value if isinstance(value, list) else [value]
    if not any(isinstance(part, Share) for part in values):
        return value
    key = _SHARE_OF[kind][0]
    whole = entry.get(key)
    if whole is None or isinstance(whole, Share) or np.max(whole) >= limits.POWER_MW:
        raise InputError(f"a percentage needs a finite {key} to refer to")
    shares = np.array([isinstance(part, Share) for part in values])
    scaled = np.round(np.where(shares, whole if kind == "loads" else np.max(whole), 1) * values, 9).tolist()
    return scaled if len(scaled) > 1 else scaled[0]
