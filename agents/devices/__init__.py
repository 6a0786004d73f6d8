"""Each kind of device as its own bus sees it: a convex formulation, a schedule, and what that costs.

A kind is one module here, and one entry in `_MODULES`.
"""

from typing import Any, Protocol

from deeds.agents.devices import generator, link, load, storage
from deeds.agents.devices.formulation import Formulation
from deeds.cases.model.problem import Device, Floats, Generator, Link, Load, Problem, Storage


class Kind(Protocol):
    def formulate(self, device: Any, problem: Problem, /) -> Formulation:
        """`problem` is the bus's own part. Raises InfeasibleDeviceError if the device has no schedule."""

    def schedule(self, device: Any, x: Floats, injection: Floats, /) -> Any:
        """The device's entry in a `Report`, from its [variable, step] values."""

    def money(self, device: Any, schedule: Any, /) -> tuple[Floats | float, Floats | float]:
        """By step and unweighted: the generation cost, and the utility."""


_MODULES: dict[type[Device], Kind] = {
    Generator: generator,
    Load: load,
    load.OwedLoad: load,
    Storage: storage,
    Link: link,
}


def kind_of(device: Device) -> Kind:
    return _MODULES[type(device)]
