"""How a dive is run, and what it asks of a step's table."""

from dataclasses import dataclass

import numpy as np

from deeds.agents.priced.root.limits import Limits
from deeds.agents.priced.root.node import Node
from deeds.agents.priced.tables import Goal
from deeds.protocol.messages.prices import Ask


@dataclass(frozen=True)
class Style:
    temperature: float
    resolution: int
    """The spacing of the levels offered. Above 1, a step balances only to half of this."""
    width: int = 1
    """How many partial schedules go on side by side."""
    fan: int = 2
    """How many are priced for each one that goes on."""
    patience: int = 4
    """The most Newton rounds after a step."""
    retreats: int = 0
    """How many dead ends to back out of."""
    keep: int = 200
    variants: int = 1
    grain: float = 0.0
    """These three are as in `Ask`."""


def request(
    limits: Limits, style: Style, node: Node, trial: int, step: int, caution: int
) -> tuple[Ask, Goal]:
    assert node.model
    model, resolution = node.model, style.resolution
    part = slice(*model.constraints.searchsorted([step * limits.width, (step + 1) * limits.width]))
    prices, room = model.prices[part], model.room[part]
    # Room on a line costs its price, so at this temperature a schedule leaves about this much.
    natural = style.temperature / np.maximum(prices, style.temperature / resolution)
    aim = np.maximum(np.where(prices > 0, np.minimum(room, 2 * natural), room), caution * natural / 2)
    aim = np.maximum(aim, 0.04 * (caution - 1) * resolution)
    spread, widths = np.maximum(aim / 2, 0.02 * resolution), np.maximum(aim / 2, 0.1 * resolution)
    aim[0], spread[0], widths[0] = 0.0, 0.3 * resolution, max(resolution // 2, 1)
    ask = Ask(
        trial=trial,
        step=step,
        keep=style.keep * min(caution, 4),
        variants=style.variants,
        grain=style.grain,
        firmness=float(min(caution, 10) ** 2),
        guide=np.vstack([widths, room - aim, model.covariance(part) + np.diag(spread**2)]),
    )
    return ask, limits.goal(model.constraints[part], prices, resolution, style.width * style.fan)
