"""deeds compose: a folder from which Docker runs a container per bus or area."""

import argparse
import re
import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from deeds.agents.settings import Settings
from deeds.analysis.words import counted
from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes
from deeds.cases.live.folder import bus_folder
from deeds.launcher.commands import run_options as options
from deeds.launcher.commands.live_options import add_live_options, live_flags, live_from
from deeds.launcher.commands.problem_options import add_problem_options, problem_from
from deeds.launcher.containers.deployment import SOURCE, write_compose, write_stack
from deeds.launcher.containers.layout import BROKER, FEEDS, JOURNAL, PREVIOUS, RESULT, TRACE_FLAG
from deeds.launcher.containers.services import RESULTS, STACK_FILE, Plan
from deeds.launcher.splitting import cut, make_bundles
from deeds.protocol.access import DEFAULT_TIMEOUT_S, Address

DEFAULT_LEVELS = "info for the broker, warning for the buses"


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("deployment"),
        metavar="FOLDER",
        help="where to write it, in place of an earlier one (default: %(default)s)",
    )
    parser.add_argument("--swarm", action="store_true", help="write it for `docker stack deploy`")
    parser.add_argument(
        "--gpus",
        type=_gpus,
        nargs="?",
        const=1,
        default=0,
        metavar="N",
        help="reserve a GPU for each container, taking turns among a machine's first N (1 if N is left out)",
    )
    parser.add_argument(
        "--trace", type=_trace, metavar="TRACE.csv", help=f"write a row for each message here, in {RESULTS}/"
    )
    options.add_settings_options(parser)
    options.add_processes_option(parser)
    options.add_restarts_option(parser)
    add_live_options(parser, feeds="where FOLDER is a name within the deployment")
    options.add_log_options(parser, DEFAULT_LEVELS)


def run(arguments: Namespace) -> int:
    problem = problem_from(arguments)
    settings = options.settings_from(arguments, problem)
    if settings.backend == "cuda" and not arguments.gpus:
        raise InputError("--backend cuda needs --gpus, without which no container sees a GPU")
    folder: Path = arguments.out.expanduser()
    logs = () if arguments.log_format == "text" else ("--log-format", arguments.log_format)
    levels = ("info", "warning") if arguments.log_level == DEFAULT_LEVELS else (arguments.log_level,) * 2
    trace = [TRACE_FLAG + arguments.trace] if arguments.trace else []
    timeout = () if arguments.timeout == DEFAULT_TIMEOUT_S else ("--timeout", str(arguments.timeout))
    areas = ("--processes", str(arguments.processes)) if arguments.processes else ()
    plan = Plan(
        problem=problem,
        split=(*options.settings_flags(settings), *timeout, *areas, *trace),
        broker=("--log-level", levels[0], *logs, *trace),
        agent=("--log-level", levels[1], *logs),
        restarts=arguments.restarts,
        gpus=arguments.gpus,
        processes=arguments.processes,
        network_table=settings.network_table,
        algorithm=settings.algorithm,
    )
    if live := live_from(arguments, problem, settings):
        plan = _live(plan, settings, live[1], arguments)
    if arguments.swarm:
        bundles = make_bundles(
            problem, settings, Address(BROKER), timeout=arguments.timeout, processes=plan.processes
        )
        write_stack(plan, dict(bundles), folder)
        steps = [
            f"docker build {'--build-arg EXTRAS=cuda ' if plan.gpus else ''}-t {plan.image} .",
            f"docker stack deploy --resolve-image never -c {STACK_FILE} deeds",
            "docker service logs --follow deeds_broker",
        ]
    else:
        write_compose(plan, folder)
        steps = ["docker compose up --build --remove-orphans"]
    noun = "area" if plan.processes else "bus"
    print(f"Wrote a deployment of a broker and {counted(len(plan.agents), noun)}. To run it:")
    print("\n".join(f"  {step}" for step in (f"cd {shlex.quote(str(folder))}", *steps)))
    return 0


def _live(plan: Plan, settings: Settings, changes: Changes, arguments: Namespace) -> Plan:
    if arguments.swarm:
        raise InputError("--lookahead needs volumes that a Swarm's nodes do not share; leave out --swarm")
    split, broker = (*plan.split, *live_flags(arguments)), (*plan.broker, f"--journal={JOURNAL}")
    plan = replace(plan, split=split, broker=broker, changes=changes)
    if arguments.feeds is None:
        return plan
    name = arguments.feeds.removeprefix("./").removesuffix("/")
    if not re.fullmatch(r"\w[\w.-]{0,99}", name) or name in (RESULTS, SOURCE, "compose", "wheels"):
        raise InputError(
            f"--feeds: expected a name for a folder in the deployment, such as feeds, not {name!r}"
        )
    _, agents = cut(plan.problem, settings, Address(BROKER), arguments.timeout, True, plan.processes)
    feeds = {a.name: [bus_folder(Path(name), view.bus).as_posix() for view in a.area.buses] for a in agents}
    return replace(plan, feeds=feeds, agent=(*plan.agent, f"--feeds={FEEDS}"))


def _gpus(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a number of GPUs, not {text!r}; put PROBLEM first")
    return int(text)


def _trace(text: str) -> str:
    name = text.removeprefix(f"{RESULTS}/")
    if (
        not re.fullmatch(r"[^/\\]{1,200}", name)
        or not name.isprintable()
        or name in (".", "..", RESULT, PREVIOUS + RESULT)
    ):
        raise argparse.ArgumentTypeError(f"expected the name of a new file in {RESULTS}/, not {text!r}")
    return name
