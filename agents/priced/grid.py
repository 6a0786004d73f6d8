"""One bus's whole part in the search on the MW grid."""

from dataclasses import replace

from deeds.agents.context import Context, Outcome
from deeds.agents.priced.bus import Bus
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.search import Search
from deeds.agents.program import Program
from deeds.agents.survey import survey_for_prices
from deeds.protocol.messages.reports import Duals


def solve_on_grid(context: Context, duals: Duals | None = None) -> Program[Outcome]:
    """The view's flow limits may be [line] or [step, line]. The root's search starts from any `duals`."""
    survey, children = yield from survey_for_prices(context, Parameters.slope_samples)
    bus = Bus(context, children)
    if context.place.parent is not None:
        del survey  # Its flows cover every line and step.
        return (yield from bus.follow(context.place.parent))
    search = Search(context, bus, survey, duals)
    finish, verdict = yield from search.run()
    return replace((yield from bus.finish(finish)), verdict=verdict, duals=search.duals)
