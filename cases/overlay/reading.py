"""How a table was read, collected for its one note."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from deeds.cases.model.problem import Problem
from deeds.cases.remarks import notify, quoted, some
from deeds.cases.spreadsheets.sources import TableSource


@dataclass
class Reading:
    path: TableSource
    timing: str = ""
    """Where the steps' length comes from."""
    columns: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Consequences that the user may not expect. Each gets a note of its own."""
    added: list[tuple[str, str]] = field(default_factory=list)
    places: dict[tuple[str, str], str] = field(default_factory=dict)
    """Where each device, by kind and id, was last changed, for errors."""
    displaced: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def displace(self, name: str, keys: list[str]) -> None:
        for key in keys:
            self.displaced[key].append(name)

    def tell(self, problem: Problem) -> None:
        total = sum((np.array(load.forecast) for load in problem.loads), np.zeros(problem.horizon))
        steps = f"{problem.horizon:,} step{'s' * (problem.horizon > 1)} of {_span(60 * problem.hours)} min"
        parts = [
            f"{steps}{self.timing}",
            *self.columns,
            *(f"this replaces {key} of {some(names)}" for key, names in self.displaced.items()),
            *dict.fromkeys(self.remarks),
            f"total load {_span(total)} MW",
        ]
        notify(f"{self.path}: {'; '.join(parts)}")
        for text in (*_additions(problem, self.added), *self.warnings):
            notify(text)


def _span(values: np.ndarray) -> str:
    least, most = (f"{float(f'{value:.6g}'):.12g}" for value in (values.min(), values.max()))
    return least if least == most else f"{least} to {most}"


def _additions(problem: Problem, added: list[tuple[str, str]]) -> list[str]:
    """A new id may be another name for a device that the case has, so each note names its neighbours."""
    new = set(added)
    texts = []
    for kind in {kind for kind, _ in added}:
        devices, old = getattr(problem, kind), defaultdict(list)
        for device in devices:
            if (kind, device.id) not in new:
                old[device.bus].append(quoted(device.id))
        for device in (device for device in devices if (kind, device.id) in new):
            text = f"the table adds the {device.noun} {quoted(device.id)} at bus {device.bus}"
            if old[device.bus]:
                text += f", beside {some(old[device.bus])}"
            if kind == "generators" and not (device.linear or device.quadratic or device.valve_amplitude):
                text += ", with no cost, so its power is free; give it a `linear` cost"
                text += ", or use the case's id to change that generator" * bool(old[device.bus])
            texts.append(text)
    return texts
