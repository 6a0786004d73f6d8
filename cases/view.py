"""All that one bus knows: its own units, its neighbours, and public network data."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from deeds.cases.model.problem import Floats, Generator, Load


class Labels:
    """Ids in one string. Only a root reads them, and one object each would swell a thousand other buses."""

    _END = "\x1f"  # No id may hold it.

    def __init__(self, ids: Iterable[str]) -> None:
        self._text = "".join(label + self._END for label in ids)

    def __len__(self) -> int:
        return self._text.count(self._END)

    def __iter__(self) -> Iterator[str]:
        return iter(self._text.split(self._END)[:-1])

    def __getitem__(self, index: int) -> str:
        return list(self)[index]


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
    line_ids: Labels
    ptdf: Floats
    """MW on each line per MW injected at this bus."""
    flow_lower: Floats
    flow_upper: Floats
    """Limits on the flow that injections cause; what phase shifters drive is already taken off."""
