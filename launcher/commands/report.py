"""Draw results in one HTML file."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from deeds.analysis.compare import read_labelled
from deeds.analysis.cycles import cycles_of
from deeds.analysis.extras import require_extra
from deeds.analysis.figures import is_whole, stated_problem
from deeds.analysis.frequency.study import Study, digest, read_study, study_beside
from deeds.analysis.hindsight import Hindsight, given_hindsight, solved_with_hindsight
from deeds.analysis.report import report
from deeds.analysis.report.timeline import Sent
from deeds.analysis.result import Result, read_result
from deeds.analysis.verify import as_solved
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.live.changes import NO_CHANGES
from deeds.cases.live.folder import updates_in
from deeds.cases.live.stored import changes_to_dict
from deeds.cases.loading import load
from deeds.cases.model.problem import KINDS, Problem
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.remarks import notify, within
from deeds.launcher.commands.change_options import actuals_for, add_change_options, change_files
from deeds.launcher.preflight import input_files, output_path
from deeds.launcher.traces import read_trace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("results", metavar="RESULT", nargs="+", type=Path, help="one result file, or several")
    parser.add_argument("--out", metavar="FILE.html", help="default: the first result's name, with .html")
    each: dict[str, Any] = {"metavar": "FILE", "type": Path, "action": "append", "default": []}
    parser.add_argument(
        "--trace", help="the run's message trace, for a timeline; repeat it in the results' order", **each
    )
    parser.add_argument(
        "--frequency",
        help="a study from `deeds simulate` (default: RESULT's own, if it lies beside it); may be repeated",
        **each,
    )
    parser.add_argument("--problem", help="the problem, for a result that does not hold its units")
    parser.add_argument(
        "--at", type=int, metavar="STEP", help="the step that the network opens at (default: its busiest)"
    )
    add = parser.add_argument_group("live dispatch").add_argument
    add(
        "--hindsight",
        type=Path,
        metavar="FILE",
        help="a solve of what really happened (default: solve it here)",
    )
    add("--no-hindsight", action="store_true", help="leave out the cost of imperfect foresight")
    add("--feeds", type=Path, metavar="FOLDER", help="the owners' folders, for their updates")
    add_change_options(parser)


def run(arguments: Namespace) -> int:
    require_extra("report", "plotly")
    results = read_labelled(arguments.results)
    inputs = (*arguments.results, *arguments.trace, *arguments.frequency, *input_files(arguments))
    inputs += (*change_files(arguments), arguments.hindsight)
    out = output_path(arguments.out or arguments.results[0].with_suffix(".html"), *inputs)
    if len(arguments.trace) > len(results):
        raise InputError("--trace is given more times than there are results")
    if arguments.problem:
        problem = load(arguments.problem)
        results = {label: _with_devices(result, problem) for label, result in results.items()}
    results = {label: _with_changes(result, arguments) for label, result in results.items()}
    traces = dict(zip(results, map(_sent, arguments.trace), strict=False))
    studies, hindsight = _studies(results, arguments), _hindsight(results, arguments)
    page = report(results, traces=traces, studies=studies, step=arguments.at, hindsight=hindsight)
    write_atomically(out, page)
    print(f"wrote {out}")
    return 0


def _with_devices(result: Result, given: Problem) -> Result:
    """The result's own network is kept, as it holds the options of the solve."""
    own = stated_problem(result)
    if own and is_whole(own):
        return result
    if own and (set(own.buses), own.horizon) != (set(given.buses), given.horizon):
        raise InputError("--problem has other buses or steps than the result")
    devices: dict[str, Any] = {kind.key: getattr(given, kind.key) for kind in KINDS}
    problem = replace(own, **devices) if own else as_solved(given, result)
    return replace(result, problem=problem_to_dict(problem))


def _with_changes(result: Result, arguments: Namespace) -> Result:
    """With what the buses of a live run kept to themselves, as far as the command line gives it."""
    if not (result.operation and (change_files(arguments) or arguments.feeds)):
        return result
    problem, operation = stated_problem(result), result.operation.copy()
    if not (problem and is_whole(problem)):
        raise InputError("--actuals, --events and --feeds need --problem, as the result holds no devices")
    changes = (updates_in(arguments.feeds, problem) or NO_CHANGES) + actuals_for(result, problem, arguments)
    operation["actuals"] = changes_to_dict(changes)
    if change_files(arguments):
        operation["private_actuals"] = False
    if arguments.feeds:
        operation["updated"] = {}
    return replace(result, operation=operation)


def _hindsight(results: dict[str, Result], arguments: Namespace) -> dict[str, Hindsight]:
    live = {label: result for label, result in results.items() if cycles_of(result)}
    if arguments.hindsight and not live:
        raise InputError("--hindsight needs a result of `deeds operate`")
    if arguments.no_hindsight:
        return {}
    if arguments.hindsight:
        given = read_result(arguments.hindsight)
        with within(arguments.hindsight):
            return {label: given_hindsight(result, given) for label, result in live.items()}
    found = {label: solved_with_hindsight(result) for label, result in live.items()}
    for why in {hindsight.why_not for hindsight in found.values()} - {""}:
        notify(f"there is no solve with hindsight: {why}")
    return found


def _sent(path: Path) -> Iterator[Sent]:
    for row in read_trace(path):
        if not row.repeated:
            yield Sent(row.time_s, row.clock_s, row.type, row.sender, row.receiver, row.round, row.bytes)


def _studies(results: dict[str, Result], arguments: Namespace) -> dict[str, Study]:
    digests = {label: digest(result.schedule) for label, result in results.items() if result.schedule}
    beside = [path for path in map(study_beside, arguments.results) if path.is_file()]
    studies: dict[str, Study] = {}
    for path in beside + arguments.frequency:
        study = read_study(path)
        own = [label for label in digests if digests[label] == study.schedule_digest]
        studies |= dict.fromkeys(own, study)
        if not own and path in arguments.frequency:
            raise InputError(f"{path} is a simulation of another schedule")
        if not own:
            notify(f"{path} is a simulation of another schedule, and is left out")
    return studies
