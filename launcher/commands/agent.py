"""deeds agent: one bus or area of a run, or a process for each of several."""

import os
import signal
from argparse import ArgumentParser, Namespace

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.backends.choice import require_backend
from deeds.agents.settings import BACKENDS
from deeds.cases.errors import InputError
from deeds.launcher.children import children
from deeds.launcher.commands import run_options as options
from deeds.launcher.commands.live_options import feeds_help
from deeds.launcher.environment import exit_on_termination, exit_with
from deeds.launcher.roles import AgentRole
from deeds.launcher.supervisor import FINAL_STATUSES, prepare, supervise


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "bundles",
        nargs="+",
        metavar="BUNDLE",
        help="a file from `deeds split`; each of several gets its own process, restarted if it dies",
    )
    parser.add_argument(
        "--broker", type=options.remote_address, metavar="HOST:PORT", help="(default: as in the bundle)"
    )
    parser.add_argument("--backend", choices=BACKENDS, help="(default: as in the bundle)")
    parser.add_argument("--feeds", metavar="FOLDER", help=feeds_help("in a live run"))
    options.add_restarts_option(parser)
    options.add_lifeline_option(parser)
    options.add_log_options(parser)


def run(arguments: Namespace) -> int:
    options.configure_logs(arguments)
    if arguments.backend:
        require_backend(arguments.backend)
    broker = arguments.broker and str(arguments.broker)
    roles = [
        AgentRole(bundle=path, slot=slot, broker=broker, backend=arguments.backend, feeds=arguments.feeds)
        for slot, path in enumerate(dict.fromkeys(arguments.bundles))
    ]
    lifeline = 0 if arguments.exit_with_stdin else None
    return _alone(roles[0], lifeline) if len(roles) == 1 else _together(roles, lifeline, arguments.restarts)


def _alone(role: AgentRole, lifeline: int | None) -> int:
    # Python's own handlers would wait for a join to end. A container's first process has no default ones.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, (lambda n, _: os._exit(128 + n)) if os.getpid() == 1 else signal.SIG_DFL)
    if lifeline is not None:
        exit_with(lifeline)
    return role.run()


def _together(roles: list[AgentRole], lifeline: int | None, restarts: int) -> int:
    for role in roles:
        if not os.access(role.bundle, os.R_OK):
            raise InputError(f"cannot read {role.bundle}")
    exit_on_termination()
    prepare(*ALGORITHMS)
    processes = children(lifeline)
    try:
        return supervise(
            processes, roles, restarts, is_death=lambda status: status not in (0, *FINAL_STATUSES)
        )
    finally:
        processes.end_all()
