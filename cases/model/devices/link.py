"""A DC line, whose flow is chosen. Of the power sent, sent · (1 − loss_factor) − loss_fixed arrives."""

from dataclasses import dataclass
from typing import Annotated

from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Device, Field, Floats, Id, Varying, per_step


@dataclass(frozen=True)
class Link(Device):
    noun = "link"

    id: Id
    from_bus: Annotated[int, Field("the sending bus", check=check.bus_number, key="from")]
    to_bus: Annotated[int, Field("another bus, in any island", check=check.bus_number, key="to")]
    p_min: Annotated[Varying, Field("least power sent; may be negative", "MW", check.power, "may")]
    p_max: Annotated[Varying, Field("most power sent", "MW", check.power, "may")]
    loss_factor: Annotated[float, Field("share of the power sent that is lost", "", check.loss_factor)] = 0.0
    loss_fixed: Annotated[float, Field("further loss, at any flow", "MW", check.size)] = 0.0
    linear: Annotated[Varying, Field("cost of the power sent", "money/MW", per_step="may")] = 0.0

    @property
    def bus(self) -> int:
        return self.from_bus

    def injection_ranges(self, horizon: int) -> list[tuple[int, Floats, Floats]]:
        least, most = per_step(self.p_min, horizon), per_step(self.p_max, horizon)
        kept, lost = 1 - self.loss_factor, self.loss_fixed
        return [(self.from_bus, -most, -least), (self.to_bus, kept * least - lost, kept * most - lost)]

    def validate(self) -> None:
        if self.from_bus == self.to_bus:
            raise InputError(f"from and to are both bus {self.to_bus}")
        check.require_order("p_min", self.p_min, "p_max", self.p_max)
