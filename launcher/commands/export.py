"""Write a result's schedule, flows and prices as tidy CSV."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.analysis.export import export
from deeds.analysis.result import read_result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a result file")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="where schedule.csv, flows.csv and prices.csv go",
    )


def run(arguments: Namespace) -> int:
    result = read_result(arguments.result)
    for path in export(result, arguments.out):
        print(f"wrote {path}")
    if not result.prices:
        print("note: this result holds no prices, so prices.csv has only its header", file=sys.stderr)
    return 0
