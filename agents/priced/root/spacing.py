"""From coarse to fine: which levels the units offer in each pass over a fine grid."""

import itertools
from collections.abc import Iterator

from deeds.agents.priced.root.rounds import Plan
from deeds.protocol.messages.prices import Spacing, Survey

LEVELS_WANTED = 100
"""Per unit and step. With more, a grid finer than 1 MW is first solved on a coarser one."""
MOST_WORK = 20_000
"""Per unit and step: levels, plus an eighth of the moves between them."""
REFINEMENT = 10
DOUBT = 5e-5


def first_stride(survey: Survey, step_mw: float) -> int:
    """Strides are 1, 2, 5, 10 and so on, so that round ramps stay whole numbers of them."""
    lists = survey.units * survey.injection.shape[1]
    strides: Iterator[int] = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    return next(
        stride
        for stride in strides
        if (survey.levels / stride <= LEVELS_WANTED * lists or stride * step_mw > 0.99)
        and affordable(survey, stride)
    )


def affordable(survey: Survey, stride: int, allowance: float = 1.0) -> bool:
    work = survey.levels / stride + survey.moves / stride**2 / 8
    return bool(work <= allowance * MOST_WORK * survey.units * survey.injection.shape[1])


def refined(spacing: Spacing, around: Plan, survey: Survey, gap: float, congested: bool) -> Spacing:
    """Near the last pass's schedule. One step is cheap, so while its gap is open it gets more room."""
    stride, radius = max(spacing.stride // REFINEMENT, 1), 3 * spacing.stride
    if survey.injection.shape[1] == 1 and gap > DOUBT:
        if congested:  # a little more room on a line can be worth many levels at a unit
            radius *= 20
        elif stride > 1 and affordable(survey, stride):  # another valley may be better
            return Spacing(stride=stride)
    return Spacing(stride=stride, around=around.number, radius=radius)


def loosened(stride: int, survey: Survey) -> Spacing | None:
    """What to try when the passes from this stride gave no schedule: a denser lattice from the start."""
    denser = max(stride // 5, 1)
    return Spacing(stride=denser) if stride > 1 and affordable(survey, denser, allowance=30) else None
