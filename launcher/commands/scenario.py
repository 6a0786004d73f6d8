"""Draw the paper's experiment on any network, as problem files that are feasible by construction."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.model import fields as check
from deeds.cases.readers.problem_json import problem_to_json
from deeds.cases.remarks import within
from deeds.launcher.commands.problem_options import add_problem_options, problem_from

MOST_SCENARIOS = 10_000


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed draws the same files (default: 0)"
    )
    parser.add_argument("--count", type=int, default=30, metavar="N", help="scenarios to draw (default: 30)")
    parser.add_argument("--horizon", type=int, default=12, metavar="STEPS", help="(default: 12)")
    parser.add_argument(
        "--out", type=Path, default=Path("scenarios"), metavar="FOLDER", help="(default: scenarios)"
    )


def run(arguments: Namespace) -> int:
    from deeds.cases.scenarios.scenario import Experiment  # SciPy is slow to import

    with within("--count"):
        count = check.whole(arguments.count, 1, MOST_SCENARIOS)
    with within("--seed"):
        seed = check.whole(arguments.seed, 0, 2**64)
    experiment = Experiment(problem_from(arguments), arguments.horizon, continuous=arguments.continuous)
    for number in range(1, count + 1):
        problem = experiment.draw(seed, number)
        try:
            arguments.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {arguments.out}: {error.strerror}") from None
        path = arguments.out / (re.sub(r"[^\w.-]|^[.-]", "_", problem.name) + ".json")
        write_atomically(path, problem_to_json(problem))
        print(path)
    return 0
