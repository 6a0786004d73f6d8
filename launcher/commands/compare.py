"""Set results side by side."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from deeds.analysis.compare import compare, read_labelled


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "results", metavar="RESULT", nargs="+", type=Path, help="result files; changes are against the first"
    )


def run(arguments: Namespace) -> int:
    print(compare(read_labelled(arguments.results)))
    return 0
