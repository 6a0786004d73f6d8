"""All that one bus knows: its own units, its neighbours, and public network data."""

from dataclasses import dataclass

from deeds.cases.problem import Floats, Generator, Load


@dataclass(frozen=True, eq=False)
class BusView:
    """The four line arrays cover the limited lines of the bus's island, in one order for all its buses."""

    bus: int
    neighbours: tuple[int, ...]
    horizon: int
    discount: tuple[float, ...]
    step_mw: float
    generators: tuple[Generator, ...]
    loads: tuple[Load, ...]
    line_ids: tuple[str, ...]
    factors: Floats
    """MW on each line per MW injected at this bus."""
    flow_lower: Floats
    flow_upper: Floats
    """Limits on the flow that injections cause; what phase shifters drive is already taken off."""
