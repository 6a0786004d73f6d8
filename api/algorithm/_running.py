"""Runs an `Algorithm` at one bus, as the program that the registry asks for."""

import functools
import math
from collections.abc import Generator

from deeds.agents import context as internal
from deeds.agents.algorithms import Entry
from deeds.agents.failures import AlgorithmError, own_traceback
from deeds.agents.program import Program, Send, Wait
from deeds.agents.sweeps import send_down, send_up
from deeds.algorithm._bus import Bus
from deeds.algorithm._definition import Algorithm, Outcome
from deeds.algorithm._messages import MisuseError
from deeds.algorithm._outcomes import dispatch_of, faults_of, require_sound, series
from deeds.cases.errors import InputError
from deeds.cases.remarks import some
from deeds.protocol.messages.closing import Finished
from deeds.protocol.messages.reports import Cause, Progress, Verdict

_PROVED = ("welfare", "bound", "gap")
"""In a history, these stand for a valid schedule and a proof."""
_MOST_LETTERS = 1000


def entry_of(algorithm: Algorithm, is_ours: bool) -> Entry:
    return Entry(
        load=lambda: functools.partial(_solve, algorithm, is_ours),
        settings=("time_limit",) if algorithm.stops_early else (),
        decisions=algorithm.decisions,
        options=algorithm.options,
        check=algorithm.check,
        network="whole" if algorithm.needs_network else "own lines",
    )


def _solve(algorithm: Algorithm, is_ours: bool, context: internal.Context) -> Program[internal.Outcome]:
    bus, own = Bus(context, algorithm.needs_network), context.view.own
    try:
        outcome = yield from _watched(algorithm, is_ours, bus)
        require_sound(outcome)
        dispatch = dispatch_of(outcome, own)
        prices = None if outcome.prices is None else series(outcome.prices, "Outcome.prices", own)
    except (Exception, SystemExit) as error:
        raise _failure(bus, error) from None
    reason = str(outcome.reason)[:_MOST_LETTERS]
    if dispatch and (faults := faults_of(dispatch, own)):
        dispatch, reason = None, f"the buses returned a schedule that fails its check: {some(faults, 3)}"
    ending = yield from _agree(context, bus, Finished(scheduled=bool(dispatch), reason=reason or None))
    verdict = None
    if bus.parent is None:
        verdict = _verdict(algorithm.name, is_ours, outcome, ending)
        if not is_ours and (outcome.status or outcome.bound is not None):
            claims = {} if outcome.bound is None else {"claimed_bound": float(outcome.bound)}
            yield Progress(phase=f"claims {outcome.status or 'a bound'}", figures=claims or None)
    if not ending.scheduled:
        return internal.Outcome(None, verdict)
    return internal.Outcome(None, verdict, prices, dispatch=dispatch, overload_cost=outcome.overload_cost)


def _watched(algorithm: Algorithm, is_ours: bool, bus: Bus) -> Program[Outcome]:
    """Passes on what `solve` asks for, and the rows that it records."""
    program, delivery = algorithm.solve(bus), None
    if not isinstance(program, Generator):
        bus._require_started()
        program = _at_once(program)
    while True:
        try:
            request = program.send(delivery)
        except StopIteration as end:
            request, outcome = None, end.value
        else:
            if type(request) not in (Send, Wait):
                bus._require_started()
                program.throw(MisuseError("write `yield from`, not `yield`"))
        bus._require_started()
        if bus._rows:
            yield from (_row(algorithm.name, is_ours, *row) for row in bus._rows)
            bus._rows.clear()
        if request is None:
            return outcome  # type: ignore[no-any-return]
        delivery = yield request


def _at_once(outcome: Outcome) -> Program[Outcome]:
    """A `solve` that neither sends nor waits is a plain function."""
    yield from ()
    return outcome


def _row(name: str, is_ours: bool, sweep: int, figures: dict[str, float]) -> Progress:
    if not is_ours:
        figures = {f"claimed_{key}" if key in _PROVED else key: value for key, value in figures.items()}
    welfare, bound, gap = (figures.pop(key, None) for key in _PROVED)
    return Progress(phase=name, round=sweep, welfare=welfare, bound=bound, gap=gap, figures=figures or None)


def _failure(bus: Bus, error: BaseException) -> Exception:
    if isinstance(error, InputError):
        return InputError(f"bus {bus.number}: {error}")
    text = str(error) if isinstance(error, MisuseError) else f"{type(error).__name__}: {error}"
    try:
        bus._require_started()
    except MisuseError as cause:  # The exception most likely follows from this.
        text = str(cause)
    trace = own_traceback(error)
    if isinstance(error, MisuseError):  # Its last line would repeat the text, under an internal name.
        trace = trace.rpartition(f"\n{MisuseError.__module__}.")[0]
    return AlgorithmError(bus.number, text, trace)


def _agree(context: internal.Context, bus: Bus, own: Finished) -> Program[Finished]:
    """Whether the whole tree has a schedule and, at the root, why not."""
    endings = [own]
    for child in bus.children:
        endings.append(bus._finished.get(child) or (yield from _ending(child)))
    reason = next((each.reason for each in endings if each.reason and not each.scheduled), None)
    ending = Finished(scheduled=all(each.scheduled for each in endings), reason=reason)
    yield from send_up(context, ending)
    if bus.parent is not None:
        ending = yield from _ending(bus.parent)
    yield from send_down(context, Finished(scheduled=ending.scheduled))
    return ending


def _ending(neighbour: int) -> Program[Finished]:
    """Drops the messages that the algorithm left unread."""
    while True:
        _, message = yield Wait(neighbour, has_finished=True)
        if isinstance(message, Finished):
            return message


def _verdict(name: str, is_ours: bool, outcome: Outcome, ending: Finished) -> Verdict:
    """DEEDS checks a schedule, but cannot check a proof. So it takes a proof only from its own algorithms."""
    is_proved = is_ours and outcome.bound is not None and math.isfinite(outcome.bound)
    bound = outcome.bound if is_proved else None
    if ending.scheduled:
        return Verdict(status="optimal" if is_proved and outcome.status else "feasible", bound=bound)
    reason = ending.reason or f"{name} found no schedule"
    if outcome.status != "infeasible":
        return Verdict(status="not_found", bound=bound, cause=Cause(text=reason))
    if is_ours:
        return Verdict(status="infeasible", cause=Cause(text=reason))
    claim = f"{name} claims that the problem is infeasible, which DEEDS has not checked"
    return Verdict(status="not_found", cause=Cause(text=f"{claim}: {reason}" if ending.reason else claim))
