"""The flags that make a run live."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes
from deeds.cases.model.problem import Problem
from deeds.launcher.commands.change_options import add_change_options, changes_from

if TYPE_CHECKING:
    from deeds.launcher.bundles import LiveTerms

_NUMBERS = {
    "apply": (int, "K", "apply the first K steps of each plan (default: 1)"),
    "deadline": (float, "SECONDS", "by then, apply the best schedule so far, or else the last plan"),
    "period": (float, "SECONDS", "start a cycle this often (default: as soon as the last has ended)"),
}
_NEED_LOOKAHEAD = (*_NUMBERS, "actuals", "events", "feeds", "journal")


def add_live_options(
    parser: ArgumentParser, *, is_required: bool = False, feeds: str | None = None, journal: bool = False
) -> None:
    """`feeds` says where that folder is, if the command starts agents."""
    add = parser.add_argument_group("live dispatch").add_argument
    add("--lookahead", type=int, required=is_required, metavar="N", help="plan N steps in each cycle")
    for name, (kind, placeholder, purpose) in _NUMBERS.items():
        add(f"--{name}", type=kind, metavar=placeholder, help=purpose)
    if feeds:
        add("--feeds", metavar="FOLDER", help=feeds_help(feeds))
    if journal:
        add("--journal", metavar="FILE", help=JOURNAL_HELP)
    add_change_options(parser)


def feeds_help(where: str) -> str:
    return f"each owner gives updates and reads set-points in FOLDER/bus-N, {where}"


JOURNAL_HELP = "keep the applied steps here, also after the run (default: beside --out, until the run ends)"


def live_from(
    arguments: Namespace, problem: Problem, settings: Settings, changes: Changes | None = None
) -> tuple["LiveTerms", Changes] | None:
    """None if the run is one solve. `changes` stand in for the tables."""
    if arguments.lookahead is None:
        if given := [name for name in _NEED_LOOKAHEAD if getattr(arguments, name, None) is not None]:
            raise InputError(f"--{given[0]} is for live dispatch, which needs --lookahead")
        return None
    from deeds.launcher.live.job import live_terms
    from deeds.launcher.live.terms import terms_of

    changes = changes_from(arguments, problem) if changes is None else changes
    apply = 1 if arguments.apply is None else arguments.apply
    terms = terms_of(
        problem, settings, changes, arguments.lookahead, apply, arguments.deadline, arguments.period
    )
    return live_terms(problem, settings, terms, changes), changes


def live_flags(arguments: Namespace) -> list[str]:
    """The command-line words that give these numbers."""
    given = {name: getattr(arguments, name) for name in ("lookahead", *_NUMBERS)}
    return [word for name, value in given.items() if value is not None for word in (f"--{name}", str(value))]
