"""deeds split: the bundles for a run whose processes are started by other means."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.analysis.words import counted
from deeds.cases.errors import InputError
from deeds.cases.files import refuse_read_only
from deeds.cases.text import read_json
from deeds.launcher.bundles import BROKER_FILE, BROKER_FORMAT, BUS_FORMAT, bus_file
from deeds.launcher.commands import run_options as options
from deeds.launcher.commands.problem_options import add_problem_options, problem_from
from deeds.launcher.splitting import make_bundles, write_bundles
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


def run(arguments: Namespace) -> int:
    settings, problem = options.settings_from(arguments), problem_from(arguments)
    folder: Path = arguments.out.expanduser()
    earlier = _earlier_bundles(folder)
    write_bundles(make_bundles(problem, settings, arguments.broker, timeout=arguments.timeout), folder)
    # `deeds agent bus-*.json` must not pick up a bus of another run.
    for name in earlier - {BROKER_FILE, *map(bus_file, problem.buses)}:
        (folder / name).unlink()
    broker, bus = (shlex.quote(str(folder / name)) for name in (BROKER_FILE, bus_file(problem.buses[0])))
    print(
        f"Wrote the bundles of the broker and {counted(len(problem.buses), 'bus')}. Each holds a secret key."
    )
    print(f"  on {arguments.broker.host}: deeds broker {broker}\n  for each bus: deeds agent {bus}")
    return 0


def _earlier_bundles(folder: Path) -> set[str]:
    paths = [*folder.glob(BROKER_FILE), *folder.glob("bus-*.json")]
    for path in paths:
        refuse_read_only(path)
        data = read_json(path)
        if not isinstance(data, dict) or data.get("format") not in (BROKER_FORMAT, BUS_FORMAT):
            raise InputError(f"{path} is not a bundle and is in the way; choose another folder with --out")
    return {path.name for path in paths}
