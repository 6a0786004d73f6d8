"""From coarse to fine: which levels the units offer in each pass over a fine grid."""

import itertools
from collections.abc import Iterator

from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.rounds import Bounds
from deeds.protocol.messages.prices import Spacing
from deeds.protocol.messages.survey import PriceSurvey


def first_stride(survey: PriceSurvey, step_mw: float) -> int:
    """Strides are 1, 2, 5, 10 and so on, so that round ramps stay whole numbers of them.

    From 1 MW up, only the work makes them longer.
    """
    wanted = Parameters.coarse_levels * survey.units * len(survey.low)
    strides: Iterator[int] = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    return next(
        stride
        for stride in strides
        if (survey.levels / stride <= wanted or stride * step_mw > 0.99) and affordable(survey, stride)
    )


def affordable(survey: PriceSurvey, stride: int, allowance: float = 1.0) -> bool:
    work = survey.levels / stride + survey.moves / stride**2 / Parameters.moves_per_level
    return bool(work <= allowance * Parameters.most_work * survey.units * len(survey.low))


def refined(spacing: Spacing, around: Bounds, survey: PriceSurvey, gap: float, congested: bool) -> Spacing:
    """Near the last pass's schedule. One step is cheap, so while its gap is open it is searched wider."""
    stride = max(spacing.stride // Parameters.refinement, 1)
    radius = Parameters.refining_radius * spacing.stride
    if len(survey.low) == 1 and gap > Parameters.widening_gap:
        if congested:  # a little more slack on a line can be worth many levels at a unit
            radius *= Parameters.congested_widening
        elif stride > 1 and affordable(survey, stride):  # another local optimum may be better
            return Spacing(stride=stride)
    return Spacing(stride=stride, around=around.number, radius=radius)


def restarted(stride: int, survey: PriceSurvey) -> Spacing | None:
    """What to try when the passes from this stride gave no schedule: a denser lattice from the start."""
    denser = max(stride // Parameters.restart_refinement, 1)
    fits = stride > 1 and affordable(survey, denser, Parameters.restart_work)
    return Spacing(stride=denser) if fits else None
