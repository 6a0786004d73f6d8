"""deeds launch: a run on lab machines, over SSH."""

import argparse
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deeds.analysis.words import counted
from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes
from deeds.cases.remarks import within
from deeds.launcher.commands import run_options as options
from deeds.launcher.commands.live_options import add_live_options, live_from
from deeds.launcher.commands.problem_options import add_problem_options, problem_from
from deeds.launcher.environment import exit_on_termination
from deeds.launcher.interruption import Interruption
from deeds.launcher.lab import remote
from deeds.launcher.lab.hosts import place, read_hosts
from deeds.launcher.preflight import output_path
from deeds.launcher.progress import ProgressLine
from deeds.protocol.logs import log

if TYPE_CHECKING:
    from deeds.launcher.bundles import LiveTerms
    from deeds.launcher.lab.run import Launch


class _Remote(argparse.Action):
    """Like --version, it needs no other argument."""

    def __call__(self, *_: Any, **__: Any) -> None:
        sys.exit(remote.serve())


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--hosts",
        required=True,
        type=_path,
        metavar="FILE",
        help="a host to a line, each with any of slots=N, buses=1,4-9, backend=NAME and deeds=PATH",
    )
    parser.add_argument(
        "--broker",
        type=options.remote_address,
        metavar="HOST:PORT",
        help="this machine as the hosts know it, for them to connect directly (default: through SSH)",
    )
    parser.add_argument("--ssh-config", type=_path, metavar="FILE", help="in place of ~/.ssh/config")
    options.add_output_options(parser)
    parser.add_argument(
        "--logs", type=_path, metavar="FOLDER", help="write each host's log here, from the level info up"
    )
    options.add_settings_options(parser)
    options.add_processes_option(parser)
    options.add_restarts_option(parser)
    add_live_options(parser, feeds="on its bus's host and from the home folder", journal=True)
    options.add_log_options(parser)
    parser.add_argument("--far-end", action=_Remote, nargs=0, help=argparse.SUPPRESS)


def run(arguments: Namespace) -> int:
    from deeds.launcher.lab.run import Launch, solve_on_hosts  # The remote side has no use for these imports.

    if sys.platform == "win32":
        raise InputError("deeds launch needs Linux, macOS or WSL; on Windows itself, use `deeds split`")
    options.configure_logs(arguments)
    log.context.update(source="launcher")
    exit_on_termination()
    out, trace = options.outputs_from(arguments)
    for path in filter(None, (out, trace)):
        output_path(path, arguments.hosts, arguments.ssh_config)
    hosts, problem = read_hosts(arguments.hosts), problem_from(arguments)
    settings = options.settings_from(arguments, problem)
    with within(arguments.hosts):
        placement = place(problem.buses, hosts)
    launch = Launch(
        problem=problem,
        settings=settings,
        hosts=hosts,
        processes=arguments.processes,
        ssh=["ssh", *(["-F", str(arguments.ssh_config)] if arguments.ssh_config else [])],
        broker=arguments.broker,
        trace=trace,
        logs=arguments.logs,
        restarts=arguments.restarts,
        timeout=arguments.timeout,
    )
    if live := live_from(arguments, problem, settings):
        return _operate(launch, *live, arguments, out)
    used = min(len(placement), arguments.processes or len(placement))
    opening = f"starting {counted(len(problem.buses), 'bus')} on {counted(used, 'host')}"
    with Interruption(settings.algorithm) as interruption:
        with ProgressLine(opening) as line:
            result = solve_on_hosts(launch, line.update, interruption)
        return options.conclude(result, out)


def _operate(
    launch: "Launch", live: "LiveTerms", changes: Changes, arguments: Namespace, out: Path | None
) -> int:
    from deeds.launcher.commands.live_run import Conductor, journal_from
    from deeds.launcher.lab.run import running_on_hosts
    from deeds.launcher.live.job import LiveJob

    with journal_from(arguments, out, launch.trace) as journal:
        job = LiveJob(launch.problem, launch.settings, live, changes, journal, arguments.feeds)
        conductor = Conductor(job, out, keeps_journal=bool(arguments.journal))

        def work() -> None:
            with running_on_hosts(launch, interruption, job) as (_, events):
                conductor.follow(events)

        with Interruption(launch.settings.algorithm, is_live=True) as interruption:
            status = conductor.conduct(work)
        conductor.clear_up()
        return status


def _path(text: str) -> Path:
    return Path(text).expanduser()
