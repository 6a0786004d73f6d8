"""P-DEEDS: prices go down the pseudo-tree, sums and tables come up. See docs/algorithms.md."""

from dataclasses import replace

from deeds.agents.context import Context, Outcome
from deeds.agents.priced.bus import Bus
from deeds.agents.priced.root.search import Search
from deeds.agents.priced.survey import gather_surveys
from deeds.agents.program import Program, Send


def solve(context: Context) -> Program[Outcome]:
    survey, active = yield from gather_surveys(context)
    bus = Bus(context, active)
    parent = context.place.parent
    if parent is not None:
        yield Send(parent, survey)
        del survey  # Its flows cover every line and step.
        return (yield from bus.follow(parent))
    finish, verdict = yield from Search(context, bus, survey).run()
    return replace((yield from bus.finish(finish)), verdict=verdict)
