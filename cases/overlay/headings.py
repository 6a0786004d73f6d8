"""What a heading in a forecast table names: a device's field, or a figure for the whole system."""

import re
from dataclasses import dataclass
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.overlay.columns import FIELDS, SPELLINGS, is_money
from deeds.cases.overlay.names import Entry, Units
from deeds.cases.remarks import quoted, some, suggestion
from deeds.cases.spreadsheets.cells import ENERGY_UNITS, POWER_UNITS, heading_parts, split_unit
from deeds.cases.spreadsheets.summaries import names_a_total

AMOUNTS = frozenset(
    {"forecast", "p", "pd", "pload", "value", "demand", "load", "integratedload", "consumption", "power"}
    | {"last", "leistung", "wirkleistung", "verbrauch", "wert", "consommation", "puissance", "valeur"}
    | POWER_UNITS.keys()
    | ENERGY_UNITS.keys()
) - {""}
"""Words for a load's MW."""
_TOTAL = re.compile(
    r"(?:dayahead|actual)?(?:total|system)(?:load|total|demand)(?:forecast)?(?:(?:bzn|cta).*)?"
)
_TOTALS = ("loadforecast", "demandforecast", "netzlast", "gesamtlast", "prognose", "prevision")
_FACTORS = {"scale": "scale", "factor": "scale", "multiplier": "scale", "discount": "discount"}


@dataclass(frozen=True)
class Target:
    kind: str
    """Empty for the whole system, whose fields are `total`, `scale` and `discount`."""
    field: str
    unit: str
    entry: Entry | None = None
    bus: int | None = None
    """In place of `entry`, for the load at a bus, which may have none yet."""


class Headings:
    def __init__(self, data: dict[str, Any]) -> None:
        self.units = {kind: Units(data, kind) for kind in FIELDS}
        self.loads = self.units["loads"]

    @property
    def ids(self) -> list[str]:
        return [name for units in self.units.values() for name in units.ids]

    def names_a_load(self, text: str) -> bool:
        name = text if self.loads.knows(text) else split_unit(text)[0]
        return self.loads.knows(name) or self.loads.bus_in(name) is not None

    def names_a_device(self, text: str) -> bool:
        try:
            target = self.find(text)
        except InputError:
            return True
        return target is not None and bool(target.kind)

    def knows(self, text: str) -> bool:
        return self.names_a_device(text) or self.find(text) is not None

    def find(self, text: str) -> Target | None:
        whole = any(units.knows(text) for units in self.units.values())
        name, unit = (text, "") if whole else split_unit(text)
        if entry := self.loads.named(name):
            return Target("loads", "forecast", unit, entry)
        bus = self.loads.bus_in(name)
        if bus is not None and (name.isdigit() or not self.units["generators"].knows(name)):
            return Target("loads", "forecast", unit, bus=bus)
        word = heading_parts(name)[0]
        if word in _FACTORS:
            return Target("", _FACTORS[word], unit)
        if entry := self.units["generators"].named(name):
            return Target("generators", "linear" if is_money(unit) else "p_max", unit, entry)
        if word in AMOUNTS or word in _TOTALS or _TOTAL.fullmatch(word) or names_a_total(name):
            return Target("", "total", word if word in POWER_UNITS | ENERGY_UNITS and word else unit)
        return self._with_field(name, unit)

    def _with_field(self, name: str, unit: str) -> Target | None:
        """From `wind1 p_max`, `wind1.p_max` or `price: g2`."""
        found: list[Target] = []
        for gap in re.finditer(r"[\s_.:/|-]+", name[:300]):
            left, right = name[: gap.start()], name[gap.end() :]
            for who, what in ((left, right), (right, left)):
                found += [t for t in self._fields_of(who, heading_parts(what)[0], unit) if t not in found]
            # `shift` alone is a column too, so the first gap that fits is the right one.
            if found:
                break
        if len(found) > 1:
            nouns = " or a ".join(dict.fromkeys(self.units[target.kind].noun for target in found))
            raise InputError(f"this could be a {nouns}; put that word before the id")
        return found[0] if found else None

    def _fields_of(self, who: str, word: str, unit: str) -> list[Target]:
        found = []
        for kind, units in self.units.items():
            key = "forecast" if kind == "loads" and word in AMOUNTS else SPELLINGS[kind].get(word)
            if key is None or not FIELDS[kind][key].per_step:
                continue
            bare = re.sub(rf"(?i)^{units.noun.split()[0]} ", "", who)
            entry, bus = units.named(who) or units.named(bare), units.bus_in(bare)
            if entry is None and bus is not None and key == "forecast":
                found.append(Target(kind, key, unit, bus=bus))
            elif entry := entry or (None if bus is None else units.at(bus)):
                found.append(Target(kind, key, word if word in POWER_UNITS | ENERGY_UNITS else unit, entry))
        return found

    def unknown(self, text: str) -> InputError:
        name, unit = split_unit(text)
        first = re.split(r"[\s.:]", name)[0]
        for kind, units in self.units.items():
            if known := next(filter(units.knows, (name, first)), None):
                keys = [key for key, field in FIELDS[kind].items() if field.per_step]
                return InputError(
                    f"after the id of the {units.noun} {quoted(known)}, name a field that may vary by step: "
                    + some(keys, 9)
                )
        if is_money(unit) or heading_parts(name)[0] == "price":
            example = (self.units["generators"].ids or ["g1"])[0]
            return InputError(f"a price belongs to a generator; head the column as in '{example} price'")
        hint = suggestion(name, self.ids) or self.loads.hint(name)
        return InputError(
            f"the problem has no such load, generator or bus{hint} "
            "(head times with 'time' or 'hour'; a heading that begins with # is skipped)"
        )
