"""A network's active components, copied out of PyPSA's tables."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Floats, per_step
from deeds.cases.readers.pypsa_net.library import release
from deeds.cases.remarks import quoted, some

BRANCHES = ("Line", "Transformer")
STORAGE = ("StorageUnit", "Store")
_KINDS = (*BRANCHES, "Link", "Generator", "Load", *STORAGE, "ShuntImpedance", "Process")
_SHARING_IDS = ((*BRANCHES, "Link"), STORAGE)


@dataclass(frozen=True)
class Asset:
    """One component. PyPSA's names may repeat across kinds; `id` is unique in its part of a problem."""

    kind: str
    name: str
    id: str
    static: dict[str, Any]
    series: dict[str, Floats]
    timestamps: list[str]

    def __str__(self) -> str:
        return f"{self.kind} {quoted(self.name)}"

    def optional(self, attribute: str) -> Floats:
        """By snapshot, with NaN where it is not set."""
        if attribute in self.series:
            return self.series[attribute]
        try:
            return per_step(self.static.get(attribute, np.nan), len(self.timestamps))
        except (TypeError, ValueError):
            value = quoted(self.static[attribute])
            raise InputError(f"{self}: {attribute} must be a number, not {value}") from None

    def values(self, attribute: str) -> Floats:
        """By snapshot."""
        values = self.optional(attribute)
        if not self._is_plain(attribute):
            self.require(~np.isnan(values), f"{attribute} is missing")
        return values

    def value(self, attribute: str) -> float:
        """Of an attribute that does not vary."""
        return float(self.static[attribute] if self._is_plain(attribute) else self.values(attribute)[0])

    def _is_plain(self, attribute: str) -> bool:
        """Whether it is one number, as most are. They then need no array."""
        value = self.static.get(attribute)
        return type(value) in (float, int) and value == value and attribute not in self.series

    def times(self, per_unit: str, nominal: str) -> Floats:
        """By snapshot. As in PyPSA, 0 times an infinite capacity is 0."""
        share = self.values(per_unit)
        return share * np.where(share == 0, 0, self.value(nominal))

    def require(self, holds: Any, fault: str) -> None:
        if not np.asarray(holds).all():
            where = f" at snapshot {self.timestamps[int(np.argmin(holds))]}" if np.any(holds) else ""
            raise InputError(f"{self}: {fault}{where}")


class Assets:
    """Build it inside `pypsa_at_work`. Nothing that it holds refers to the network."""

    def __init__(self, network: Any) -> None:
        import pypsa

        _require_one_period(network)
        self.release = release(pypsa.__version__)
        self.name = "" if network.name == "Unnamed Network" else str(network.name).strip()
        self.timestamps, self.hours_apart = _times(network.snapshots)
        weightings = network.snapshot_weightings.reindex(
            columns=["objective", "stores", "generators"], fill_value=1
        )
        self.weightings: dict[str, Floats] = {
            key: weightings[key].to_numpy(dtype=np.float64) for key in weightings
        }
        self.global_constraints = list(map(str, network.c["GlobalConstraint"].static.index))
        self.notes = [note for kind in ("Bus", *_KINDS) for note in _table_notes(network.c[kind])]
        buses = network.c["Bus"].static
        if buses.empty:
            raise InputError("the network has no buses")
        self.bus_numbers = _bus_numbers(list(map(str, buses.index)))
        self.carriers = dict(zip(self.bus_numbers, buses.carrier, strict=True))
        tables = {kind: network.c[kind].static for kind in _KINDS} | _with_impedances(network)
        active = {kind: table[table.active.astype(bool)] for kind, table in tables.items()}
        self.inactive_branches = [
            str(name) for kind in BRANCHES for name in tables[kind].index.difference(active[kind].index)
        ]
        size = sum(map(len, active.values()))
        limits.require_at_most(len(self.timestamps), limits.HORIZON, "snapshots")
        limits.require_at_most(size, limits.LINES + limits.UNITS, "components")
        self._by_kind = {kind: self._assets(network.c[kind], active) for kind in _KINDS}
        self.piecewise = {
            (kind, str(name)): attribute
            for kind in _KINDS
            for attribute, points in getattr(network.c[kind], "piecewise", {}).items()
            for name in points.columns.get_level_values(0)
        }

    def of(self, *kinds: str) -> list[Asset]:
        return [asset for kind in kinds or _KINDS for asset in self._by_kind[kind]]

    def bus(self, asset: Asset, port: str = "bus") -> int:
        if (name := str(asset.static[port])) not in self.bus_numbers:
            raise InputError(f"{asset}: its {port} {quoted(name)} is not among the buses")
        return self.bus_numbers[name]

    def _assets(self, component: Any, active: dict[str, Any]) -> list[Asset]:
        kind = component.name
        group = next((group for group in _SHARING_IDS if kind in group), (kind,))
        uses = Counter(str(name) for other in group for name in active[other].index)
        inputs = component.defaults.index[component.defaults.status.str.startswith("Input")]
        profiles = {key: table for key, table in component.dynamic.items() if key in inputs and table.size}
        assets = []
        for name, static in active[kind].to_dict("index").items():
            series = {
                key: _numbers(table[name], kind, key) for key, table in profiles.items() if name in table
            }
            unique = f"{kind} {name}" if uses[str(name)] > 1 else str(name)
            assets.append(Asset(kind, str(name), unique, static, series, self.timestamps))
        return assets


def _numbers(column: Any, kind: str, attribute: str) -> Floats:
    try:
        return np.array(column, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{kind} {quoted(column.name)}: {attribute} must hold numbers: {error}") from None


def _require_one_period(network: Any) -> None:
    if network.has_scenarios:
        raise InputError(
            f"scenarios are not modelled, and this network has {some(list(network.scenarios))}; "
            "take one with get_scenario"
        )
    if network.snapshots.nlevels > 1 or len(network.investment_periods):
        periods = some(list(network.snapshots.unique(0)))
        raise InputError(f"investment periods are not modelled, and this network has {periods}")


def _table_notes(component: Any) -> Iterator[str]:
    """PyPSA takes an unknown column for the user's own, so a misspelt one silently leaves the default."""
    table, known = component.static, component.defaults.index
    if table.index.has_duplicates:
        raise InputError(
            f"{component.list_name}: {quoted(table.index[table.index.duplicated()][0])} is repeated"
        )
    for column in (*table.columns, *component.dynamic):
        if column not in known and (meant := re.sub(r"[\s-]+", "_", str(column).strip().lower())) in known:
            yield (
                f"{component.list_name}: {quoted(column)} is ignored, as in PyPSA; did you mean {meant!r}?"
            )
    for attribute, profiles in component.dynamic.items():
        if strangers := [quoted(name) for name in profiles.columns if name not in table.index]:
            yield (
                f"{component.list_name}: the {attribute} of {some(strangers)} is ignored, as in PyPSA, "
                "because no component has that name"
            )


def _times(snapshots: Any) -> tuple[list[str], float | None]:
    """The snapshots as text and, if they are evenly spaced times, the hours between them."""
    if not hasattr(snapshots, "strftime") or not hasattr(snapshots, "tz"):
        return list(map(str, snapshots)), None
    precision = "auto" if snapshots.second.any() or snapshots.microsecond.any() else "minutes"
    gaps = set((snapshots[1:] - snapshots[:-1]).total_seconds())
    return [time.isoformat(" ", precision) for time in snapshots], gaps.pop() / 3600 if len(
        gaps
    ) == 1 else None


def _bus_numbers(names: list[str]) -> dict[str, int]:
    """A bus that is named by a number keeps it. The others are numbered on from the highest."""
    kept = {name: int(name) for name in names if re.fullmatch(r"0|[1-9][0-9]{0,8}", name)}
    free = count(max(kept.values(), default=0) + 1)
    return {name: kept[name] if name in kept else next(free) for name in names}


def _with_impedances(network: Any) -> dict[str, Any]:
    """The branch tables with standard types, taps and per-unit values applied, on a scratch network."""
    import pypsa

    scratch = pypsa.Network(ignore_standard_types=True)
    for kind in ("Bus", "LineType", "TransformerType", *BRANCHES):
        scratch.c[kind].static = network.c[kind].static.copy()
    scratch.calculate_dependent_values()
    return {kind: scratch.c[kind].static for kind in BRANCHES}
