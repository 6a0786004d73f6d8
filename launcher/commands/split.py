"""deeds split: the bundles for a run whose processes are started by other means."""

import argparse
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.analysis.words import counted
from deeds.cases.errors import InputError
from deeds.cases.files import refuse_read_only
from deeds.cases.text import read_json
from deeds.launcher.bundles import AGENT_FORMATS, BROKER_FILE, BROKER_FORMAT, base_format
from deeds.launcher.commands import run_options as options
from deeds.launcher.commands.live_options import add_live_options, live_from
from deeds.launcher.commands.problem_options import add_problem_options, problem_from
from deeds.launcher.containers.changes import read_changes_file
from deeds.launcher.splitting import as_files, cut, write_bundles
from deeds.protocol.access import Address


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("bundles"),
        metavar="FOLDER",
        help="where to write them, in place of any earlier run's (default: %(default)s)",
    )
    parser.add_argument(
        "--broker",
        type=options.remote_address,
        default=Address("127.0.0.1"),
        metavar="HOST:PORT",
        help="where the agents will find the broker (default: %(default)s)",
    )
    options.add_settings_options(parser)
    options.add_processes_option(parser)
    add_live_options(parser)
    parser.add_argument("--changes", type=Path, help=argparse.SUPPRESS)  # For a deployment's first container.


def run(arguments: Namespace) -> int:
    problem = problem_from(arguments)
    settings = options.settings_from(arguments, problem)
    stored = read_changes_file(arguments.changes) if arguments.changes else None
    live = live_from(arguments, problem, settings, stored)
    folder: Path = arguments.out.expanduser()
    earlier = _earlier_bundles(folder)
    public, agents = cut(problem, settings, arguments.broker, arguments.timeout, True, arguments.processes)
    if live:
        from deeds.launcher.live.job import live_bundles

        public, agents = live_bundles(public, agents, *live)
    write_bundles(as_files(public, agents), folder)
    files, noun = [f"{bundle.name}.json" for bundle in agents], "area" if arguments.processes else "bus"
    # `deeds agent bus-*.json` must not pick up a bus of another run.
    for name in earlier - {BROKER_FILE, *files}:
        (folder / name).unlink()
    broker, agent = (shlex.quote(str(folder / name)) for name in (BROKER_FILE, files[0]))
    print(f"Wrote the bundles of the broker and {counted(len(agents), noun)}. Each holds a secret key.")
    print(f"  on {arguments.broker.host}: deeds broker {broker}\n  for each {noun}: deeds agent {agent}")
    return 0


def _earlier_bundles(folder: Path) -> set[str]:
    paths = [*folder.glob(BROKER_FILE), *folder.glob("bus-*.json"), *folder.glob("area-*.json")]
    for path in paths:
        refuse_read_only(path)
        if base_format(read_json(path)) not in (BROKER_FORMAT, *AGENT_FORMATS):
            raise InputError(f"{path} is not a bundle and is in the way; choose another folder with --out")
    return {path.name for path in paths}
