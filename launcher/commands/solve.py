"""deeds solve: a run on this machine."""

from argparse import ArgumentParser, Namespace

from deeds.analysis.words import counted
from deeds.launcher.commands import run_options as options
from deeds.launcher.commands.problem_options import add_problem_options, problem_from
from deeds.launcher.environment import collect_rarely
from deeds.launcher.interruption import Interruption
from deeds.launcher.local import solve_locally
from deeds.launcher.progress import ProgressLine
from deeds.protocol.logs import log


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    options.add_output_options(parser)
    options.add_settings_options(parser)
    options.add_processes_option(parser, "one for each bus, if they fit this machine")
    options.add_restarts_option(parser)
    options.add_log_options(parser)


def run(arguments: Namespace) -> int:
    options.configure_logs(arguments)
    log.context.update(bus="launcher")
    collect_rarely()
    out, trace = options.outputs_from(arguments)
    problem = problem_from(arguments)
    settings = options.settings_from(arguments, problem)
    with Interruption(settings.algorithm) as interruption:
        with ProgressLine(f"starting {counted(len(problem.buses), 'bus')}") as line:
            result = solve_locally(
                problem,
                settings,
                trace=trace,
                on_progress=line.update if line.is_shown or log.shows("info") else None,
                restarts=arguments.restarts,
                timeout=arguments.timeout,
                interruption=interruption,
                processes=arguments.processes,
            )
        return options.conclude(result, out)
