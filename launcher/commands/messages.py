"""deeds messages: the sums of a trace."""

import csv
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import astuple, fields

from deeds.analysis.words import counted, size
from deeds.cases.errors import InputError
from deeds.launcher.traces import GROUPS, Sum, Sums, read_trace

SHOWN = 10
FIGURES = tuple(field.name for field in fields(Sum))


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("trace", metavar="TRACE.csv", help="a file from --trace")
    parser.add_argument(
        "--by", choices=GROUPS, help=f"show this table whole (default: the {SHOWN} largest rows of each)"
    )
    parser.add_argument("--csv", action="store_true", help="print the table of --by as CSV")


def run(arguments: Namespace) -> int:
    if arguments.csv and not arguments.by:
        raise InputError("--csv needs --by, to say which table")
    sums = Sums(read_trace(arguments.trace))
    if arguments.csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(_table(sums, arguments.by, None))
        return 0
    total, repeated = sums.total, sums.repeated
    print(f"{counted(total.count, 'message')}: {size(total.bytes)}, or {size(total.wire_bytes)} on the wire")
    if repeated.count:
        print(f"Left out: {counted(repeated.count, 'message')} of abandoned attempts, {size(repeated.bytes)}")
    for group in [arguments.by] if arguments.by else GROUPS:
        most = None if arguments.by or group == "type" or len(sums.by[group]) <= SHOWN else SHOWN
        print(
            f"\nBy {group}"
            + (f", the {most} of {len(sums.by[group]):,} rows with most bytes" if most else "")
        )
        _print_table(_table(sums, group, most), names=len(GROUPS[group]))
    return 0


def _table(sums: Sums, group: str, most: int | None) -> list[Sequence[object]]:
    entries = sorted(sums.by[group].items(), key=lambda entry: entry[0])
    if most:
        entries = sorted(entries, key=lambda entry: -entry[1].bytes)[:most]
    return [(*GROUPS[group], *FIGURES), *((*key, *astuple(figures)) for key, figures in entries)]


def _print_table(table: list[Sequence[object]], names: int) -> None:
    cells = [
        [f"{v:,}" if i >= names and isinstance(v, int) else str(v) for i, v in enumerate(row)]
        for row in table
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("".join(cell.rjust(width + 2) for cell, width in zip(row, widths, strict=True)))
