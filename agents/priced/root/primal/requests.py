"""How a dive is run, and what it asks of a step's tables."""

from dataclasses import dataclass

import numpy as np

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.coupling import Coupling
from deeds.agents.priced.root.node import Node
from deeds.agents.priced.tables import Target
from deeds.protocol.messages.prices import TableRequest


@dataclass(frozen=True)
class DiveOptions:
    smoothing: float
    stride: int
    """The spacing of the levels offered. Above 1, a step balances only to half of this."""
    period: range | None = None
    """As in `Scope`."""
    width: int = 1
    """How many partial schedules go on side by side."""
    candidates: int = Parameters.candidates
    newton_rounds: int = Parameters.dive_rounds
    backtracks: int = 0
    keep: int = Parameters.rows
    variants: int = 1
    grain: float = 0.0
    """These three are as in `TableRequest`."""
    most_row_scale: int = Parameters.most_row_scale


def request_tables(
    coupling: Coupling, options: DiveOptions, nodes: list[Node], step: int, scale: int
) -> tuple[TableRequest, list[Target]]:
    """With a larger `scale`, the tables grow, aim for more slack, and hold closer to that aim."""
    stride, widths, shortfalls, covariances, targets = options.stride, [], [], [], []
    for node in nodes:
        assert node.model
        model = node.model
        part = coupling.part_at(model.constraints, step)
        prices, slack = model.prices[part], model.slack[part]
        # Slack on a line costs its price, so at this smoothing a schedule leaves about this much.
        usual = options.smoothing / np.maximum(prices, options.smoothing / stride)
        aim = np.where(prices > 0, np.minimum(slack, Parameters.most_slack * usual), slack)
        aim = np.maximum(aim, scale * usual * Parameters.least_slack)
        aim = np.maximum(aim, Parameters.retry_slack * (scale - 1) * stride)
        spread = np.maximum(aim / 2, Parameters.line_spread * stride)
        width = np.maximum(aim / 2, Parameters.line_cell * stride)
        aim[0], spread[0], width[0] = 0.0, Parameters.balance_spread * stride, max(stride // 2, 1)
        widths.append(width)
        shortfalls.append(slack - aim)
        covariances.append((model.covariance(part) + np.diag(spread**2)).ravel())
        targets.append(
            coupling.target(model.constraints[part], prices, stride, options.width * options.candidates)
        )
    return TableRequest(
        step=step,
        keep=options.keep * min(scale, options.most_row_scale),
        variants=options.variants,
        grain=options.grain,
        penalty=float(min(scale, Parameters.most_penalty_scale) ** 2),
        widths=np.array(widths),
        shortfall=np.array(shortfalls),
        covariance=np.array(covariances),
    ), targets
