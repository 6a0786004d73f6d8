"""deeds messages: the sums of a trace."""

import csv
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import astuple, fields

from deeds.agents.settings import Settings
from deeds.analysis.words import counted, size
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.launcher.commands.network_options import add_network_options
from deeds.launcher.network_table import with_network_table
from deeds.launcher.network_time import NetworkTime, replay
from deeds.launcher.traces import GROUPS, Sum, Sums, read_trace

SHOWN = 10
FIGURES = tuple(field.name for field in fields(Sum))


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("trace", metavar="TRACE.csv", help="a file from --trace")
    parser.add_argument(
        "--by", choices=GROUPS, help=f"show this table whole (default: the {SHOWN} largest rows of each)"
    )
    parser.add_argument("--csv", action="store_true", help="print the table of --by as CSV")
    add_network_options(parser).add_argument(
        "--problem", metavar="PROBLEM", help="the run's problem, if --network-table names buses or lines"
    )


def run(arguments: Namespace) -> int:
    if arguments.csv and not arguments.by:
        raise InputError("--csv needs --by, to say which table")
    time = _network_time(arguments)
    sums = Sums(read_trace(arguments.trace))
    if arguments.csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(_table(sums, arguments.by, None, time))
        return 0
    total, repeated = sums.total, sums.repeated
    print(f"{counted(total.count, 'message')}: {size(total.bytes)}, or {size(total.wire_bytes)} on the wire")
    if repeated.count:
        print(f"Left out: {counted(repeated.count, 'message')} of abandoned attempts, {size(repeated.bytes)}")
    if time:
        about = "about " * time.is_estimate
        print(
            f"On this network: {about}{time.seconds:.6f} s, against {time.without_delay:.6f} s without delay"
        )
    for group in [arguments.by] if arguments.by else GROUPS:
        most = None if arguments.by or group == "type" or len(sums.by[group]) <= SHOWN else SHOWN
        print(
            f"\nBy {group}"
            + (f", the {most} of {len(sums.by[group]):,} rows with most bytes" if most else "")
        )
        _print_table(_table(sums, group, most, time), names=len(GROUPS[group]))
    return 0


def _network_time(arguments: Namespace) -> NetworkTime | None:
    settings = Settings(latency_ms=arguments.latency_ms, bandwidth_mbps=arguments.bandwidth_mbps)
    problem = load(arguments.problem) if arguments.problem and arguments.network_table else None
    settings = with_network_table(settings, arguments.network_table, problem)
    return replay(arguments.trace, settings) if settings.network() else None


def _table(sums: Sums, group: str, most: int | None, time: NetworkTime | None) -> list[Sequence[object]]:
    entries = sorted(sums.by[group].items(), key=lambda entry: entry[0])
    if most:
        entries = sorted(entries, key=lambda entry: -entry[1].bytes)[:most]
    header, rows = (*GROUPS[group], *FIGURES), [(*key, *astuple(figures)) for key, figures in entries]
    if time and group == "round":
        return [(*header, "network_s"), *((*row, f"{time.by_round[int(row[0])]:.6f}") for row in rows)]
    return [header, *rows]


def _print_table(table: list[Sequence[object]], names: int) -> None:
    cells = [
        [f"{v:,}" if i >= names and isinstance(v, int) else str(v) for i, v in enumerate(row)]
        for row in table
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("".join(cell.rjust(width + 2) for cell, width in zip(row, widths, strict=True)))
