"""A battery or a reservoir. With h hours in step t, its energy at the step's end is

E[t] = (1 − standing_loss)^h · E[t−1]
       + h · (charge_efficiency · charge − discharge / discharge_efficiency + inflow − spill)
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Bus, Device, Field, Floats, Id, Varying, per_step


@dataclass(frozen=True)
class Storage(Device):
    noun = "storage unit"

    id: Id
    bus: Bus
    charge_max: Annotated[Varying, Field("most that it draws", "MW", check.size, "may")]
    discharge_max: Annotated[Varying, Field("most that it delivers", "MW", check.size, "may")]
    energy_max: Annotated[Varying, Field("most energy at a step's end", "MWh", check.size, "may")]
    energy_min: Annotated[Varying, Field("least energy at a step's end", "MWh", check.power, "may")] = 0.0
    energy_initial: Annotated[float, Field("before step 1; unused if `cyclic`", "MWh", check.power)] = 0.0
    energy_final: Annotated[float, Field("least energy after the last step", "MWh", check.power)] = 0.0
    standing_loss: Annotated[float, Field("share of the energy that is lost", "1/h", check.share)] = 0.0
    linear: Annotated[Varying, Field("cost of discharge", "money/MW", per_step="may")] = 0.0
    charge_efficiency: Annotated[float, Field("MWh stored per MWh drawn", "", check.weight)] = 1.0
    discharge_efficiency: Annotated[float, Field("MWh delivered per MWh taken out", "", check.weight)] = 1.0
    cyclic: Annotated[bool, Field("it starts with the energy that it ends with", "", check.flag)] = False
    inflow: Annotated[Varying, Field("fills the store, or is spilled", "MW", check.size, "may")] = 0.0
    charge_linear: Annotated[Varying, Field("cost of charging", "money/MW", per_step="may")] = 0.0
    spill_cost: Annotated[Varying, Field("cost of spilling inflow", "money/MW", per_step="may")] = 0.0

    def injection_ranges(self, horizon: int) -> list[tuple[int, Floats, Floats]]:
        return [(self.bus, -per_step(self.charge_max, horizon), per_step(self.discharge_max, horizon))]

    def validate(self) -> None:
        check.require_order("energy_min", self.energy_min, "energy_max", self.energy_max)
        check.require_order("energy_final", self.energy_final, "energy_max", np.ravel(self.energy_max)[-1])
        if self.energy_initial < 0 <= np.min(self.energy_min):
            raise InputError(f"energy_initial: {check.must_be('0 or more', self.energy_initial)}")
