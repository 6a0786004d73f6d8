"""Brings what a problem holds for each step to the steps of a forecast table."""

from dataclasses import dataclass, field
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.overlay.columns import FIELDS
from deeds.cases.overlay.names import Entry
from deeds.cases.remarks import some


def common_minutes(data: dict[str, Any]) -> float | None:
    """The length of the problem's steps, if they share one."""
    hours = set(data.get("step_hours") or ())
    return None if len(hours) > 1 else 60 * hours.pop() if hours else data["step_minutes"]


@dataclass
class Horizon:
    """Step t takes the case's step t. With costs per hour, lengths are real: it takes the one it lies in."""

    data: dict[str, Any]
    steps: int
    minutes: float | None
    """None keeps the case's."""
    remarks: list[str] = field(default_factory=list)
    _unfit: list[tuple[Entry, str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._old_steps: int = self.data["horizon"]
        self._old_minutes = common_minutes(self.data)
        self._relabelled = self.minutes is not None and abs(self.minutes - (self._old_minutes or 0)) > 1e-6
        self._resampled = self._relabelled and self.data.get("costs_per") == "hour"
        ratio = (self._old_minutes or 0) / self.minutes if self.minutes and self._resampled else 1.0
        self._ratio = ratio
        # 0 where the new steps do not lie within the old ones.
        self._parts = round(ratio) if abs(ratio - round(ratio)) < 1e-6 else 0

    def _fitted(self, values: list[Any]) -> list[Any]:
        return [values[min(t // (self._parts or 1), len(values) - 1)] for t in range(self.steps)]

    def apply(self, replaced: set[str]) -> list[str]:
        """`replaced` holds the loads with a column, and maybe `discount`. Returns warnings."""
        data = self.data
        beyond = self.steps > self._old_steps * (self._parts or 1)
        held, kept = dict[str, None](), dict[str, None]()
        for entry, key, holds in self._profiles():
            values, name = entry[key], entry.get("id", f"the {key}")
            entry[key] = self._fitted(values)
            if len(set(values)) == 1 or (holds and entry.get("id", key) in replaced):
                continue
            kept[name] = None
            if not self._parts or (beyond and not holds):
                self._unfit.append((entry, key, entry[key]))
            elif beyond:
                held[name] = None
        if kept and (self.steps != self._old_steps or self._relabelled):
            how = f"each for {self._parts} steps" if self._parts > 1 else "step by step"
            self.remarks.append(f"the case's own profiles apply from their start, {how}, for {some([*kept])}")
        self._fit_times()
        self._fit_ramps()
        if self.steps != self._old_steps and any("energy_max" in entry for entry in data.get("storage", ())):
            self.remarks.append("storage's final energy now applies at the table's last step")
        data["horizon"] = self.steps
        warning = f"the case ends at step {self._old_steps}; its last value is held for {some([*held])}"
        return [warning] if held else []

    def _profiles(self) -> list[tuple[Entry, str, bool]]:
        """Each list with a value per step, and whether its last value may stand for later steps."""
        data = self.data
        if self.minutes is not None:
            data.pop("step_hours", None)
        found: list[tuple[Entry, str, bool]] = [
            (data, key, key == "discount")
            for key in ("discount", "step_hours", "step_weights")
            if key in data
        ]
        for kind, fields in FIELDS.items():
            keys = [key for key, field in fields.items() if field.per_step]
            for entry in data.get(kind, ()):
                found += [(entry, key, kind == "loads") for key in keys if isinstance(entry.get(key), list)]
        return found

    def _fit_times(self) -> None:
        data = self.data
        if (stamps := data.pop("timestamps", None)) and not self._relabelled and self.steps <= len(stamps):
            data["timestamps"] = stamps[: self.steps]
        if self._resampled and self._ratio and "step_weights" in data:
            data["step_weights"][:] = [weight / self._ratio for weight in data["step_weights"]]
        if self.minutes is not None:
            data["step_minutes"] = self.minutes

    def _fit_ramps(self) -> None:
        ramps = [(g, key) for g in self.data["generators"] for key in ("ramp_up", "ramp_down") if key in g]
        if ramps and self._resampled and self._ratio:
            for generator, key in ramps:
                generator[key] /= self._ratio
            self.remarks.append("the case's ramps are scaled to the new step")
        elif ramps and self._relabelled:
            self.remarks.append("the case's ramps stay in MW per step")

    def require_fit(self, *, loads_only: bool = False) -> None:
        """Refuse the profiles that do not cover the new steps, unless a table has replaced them since."""
        names = [
            f"{key} of {entry['id']}" if "id" in entry else key
            for entry, key, values in self._unfit
            if entry.get(key) is values and ("forecast" in entry or not loads_only)
        ]
        if names:
            old = f"{self._old_minutes:g} min" if self._old_minutes else "unequal length"
            raise InputError(
                f"the case gives {some(names)} for {self._old_steps} steps of {old}, which do not cover the "
                "table's steps; give each a column, or keep the table to the case's steps"
            )
