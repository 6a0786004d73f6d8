"""deeds operate: live dispatch on this machine."""

from argparse import ArgumentParser, Namespace

from deeds.launcher.commands import run_options as options
from deeds.launcher.commands import solve
from deeds.launcher.commands.live_options import add_live_options, live_from
from deeds.launcher.commands.live_run import Conductor, journal_from
from deeds.launcher.commands.problem_options import problem_from
from deeds.launcher.environment import collect_rarely, exit_on_termination
from deeds.launcher.interruption import Interruption
from deeds.launcher.live.job import LiveJob, feeds_folder
from deeds.launcher.local import LocalRun
from deeds.protocol.logs import log


def add_arguments(parser: ArgumentParser) -> None:
    add_live_options(parser, is_required=True, feeds="on this machine", journal=True)
    solve.add_arguments(parser)


def run(arguments: Namespace) -> int:
    options.configure_logs(arguments)
    log.context.update(bus="launcher")
    collect_rarely()
    exit_on_termination()
    out, trace = options.outputs_from(arguments)
    with journal_from(arguments, out, trace) as journal:
        problem = problem_from(arguments)
        settings = options.settings_from(arguments, problem)
        live = live_from(arguments, problem, settings)
        assert live
        job = LiveJob(problem, settings, *live, journal, feeds_folder(arguments.feeds))
        conductor = Conductor(job, out, keeps_journal=bool(arguments.journal))
        flags = {name: getattr(arguments, name) for name in ("restarts", "timeout", "processes")}

        def work() -> None:
            with LocalRun(problem, settings, trace=trace, is_live=True, **flags) as local:
                local.operate(job)
                interruption.allow(local.interrupt)
                conductor.follow(local.events())

        with Interruption(settings.algorithm, is_live=True) as interruption:
            status = conductor.conduct(work)
        conductor.clear_up()
        return status
