"""A branch of the AC network, whose flow follows from the injections."""

import math
from dataclasses import dataclass
from typing import Annotated

from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Field, Id, Part


@dataclass(frozen=True)
class Line(Part):
    noun = "line"

    id: Id
    from_bus: Annotated[int, Field("flow is positive from this bus", check=check.bus_number, key="from")]
    to_bus: Annotated[int, Field("to this other one", check=check.bus_number, key="to")]
    reactance: Annotated[float, Field("tap included; may be negative, not 0", "per unit", check.reactance)]
    limit: Annotated[float, Field("on the flow both ways; 0 allows no flow", "MW", check.capacity)] = math.inf
    shift_degrees: Annotated[float, Field("phase shift", "°")] = 0.0
    flow_min: Annotated[float, Field("signed limit on top of `limit`", "MW", check.floor)] = -math.inf
    flow_max: Annotated[float, Field("signed limit on top of `limit`", "MW", check.ceiling)] = math.inf
    emergency_limit: Annotated[
        float | None,
        Field("the only limit after an outage", "MW", check.emergency_limit, absent="`limit`", since=2),
    ] = None

    @property
    def lower(self) -> float:
        return max(-self.limit, self.flow_min)

    @property
    def upper(self) -> float:
        return min(self.limit, self.flow_max)

    @property
    def limit_after_outage(self) -> float:
        return self.limit if self.emergency_limit is None else self.emergency_limit

    def validate(self) -> None:
        if self.from_bus == self.to_bus:
            raise InputError(f"from and to are both bus {self.to_bus}")
        check.require_order("flow_min", self.flow_min, "flow_max", self.flow_max)
        if self.lower > self.upper:
            raise InputError(f"no flow from flow_min to flow_max lies within the limit of {self.limit:.12g}")
