"""Write a result's schedule, flows and prices as tidy CSV."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.analysis.export import export
from deeds.analysis.figures import problem_of
from deeds.analysis.labels import price_unit
from deeds.analysis.result import read_result
from deeds.analysis.summary import broken


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a result file")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="where schedule.csv, flows.csv, prices.csv and any breaches, cycles and outages go",
    )


def run(arguments: Namespace) -> int:
    result = read_result(arguments.result)
    for path in export(result, arguments.out):
        priced = path.name == "prices.csv" and result.prices
        print(f"wrote {path}" + (f" (money {price_unit(problem_of(result))})" if priced else ""))
    if result.breaches:
        print(f"note: the schedule has {broken(result)}, listed in breaches.csv", file=sys.stderr)
    if not result.prices:
        print("note: this result holds no prices, so prices.csv has only its header", file=sys.stderr)
    return 0
