"""The flags that the commands which start a run have in common, and the end that they share."""

import argparse
import functools
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from deeds.agents.algorithms import ALGORITHMS, BUILT_IN, ON_CONTEXT
from deeds.agents.settings import BACKENDS, Settings
from deeds.cases.remarks import notify
from deeds.launcher.commands.network_options import add_network_options
from deeds.launcher.local import DEFAULT_RESTARTS
from deeds.launcher.preflight import input_files, output_path
from deeds.protocol.access import DEFAULT_TIMEOUT_S, MAX_TIMEOUT_S, MIN_TIMEOUT_S, Address
from deeds.protocol.errors import INTERRUPTED, NOTHING_YET
from deeds.protocol.logs import FORMATS, LEVELS, log

if TYPE_CHECKING:
    from deeds.analysis.result import Result
    from deeds.cases.model.problem import Problem

NO_SCHEDULE = 3

# Field of Settings: the type and placeholder of its flag, and its purpose.
_NUMBERS = {
    "gap": (float, "FRACTION", "stop at this certified gap, a fraction of the generation cost"),
    "time_limit": (float, "SECONDS", "then return the best schedule so far"),
    "window": (int, "N", "steps solved together"),
    "omega": (float, "WEIGHT", "a line's first penalty weight, in per cent of the typical price"),
    "margin": (float, "M", "the share of a line's limit at which the penalty starts"),
    "iterations": (int, "N", "the most sweeps per window"),
    "memory_mb": (float, "MB", "the most that one agent's tables may take"),
}
_ONLY_FOR = {field: name for name, algorithm in ON_CONTEXT.items() for field in algorithm.settings}


def add_settings_options(parser: ArgumentParser) -> None:
    """A flag for each field of Settings, and --timeout."""
    defaults = Settings()
    group = parser.add_argument_group("how to solve")
    group.add_argument(
        "--algorithm",
        metavar="NAME",
        help=f"{', '.join(BUILT_IN)}, or one that `deeds algorithms` lists (default: {defaults.algorithm})",
    )
    group.add_argument(
        "--option",
        action="append",
        dest="options",
        metavar="NAME=VALUE",
        help="one of the algorithm's own options, which `deeds algorithms` lists; may be repeated",
    )
    group.add_argument(
        "--backend", choices=BACKENDS, help=f"what joins the tables (default: {defaults.backend})"
    )
    for name, (kind, placeholder, purpose) in _NUMBERS.items():
        default = "" if (value := getattr(defaults, name)) is None else f" (default: {value:g})"
        is_special = name in _ONLY_FOR and name != "time_limit"
        text = (f"{_ONLY_FOR[name]}: " if is_special else "") + purpose + default
        group.add_argument(_flag(name), type=kind, metavar=placeholder, help=text)
    group.add_argument(
        "--sums-only",
        action="store_true",
        default=None,
        help="p-deeds: send only sums over buses up the tree, however large, and never one bus's own figures",
    )
    group.add_argument(
        "--timeout",
        type=_timeout,
        default=DEFAULT_TIMEOUT_S,
        metavar="SECONDS",
        help="end the run if a bus or the broker stays away this long (default: %(default)g)",
    )
    add_network_options(parser)


def settings_from(arguments: Namespace, problem: "Problem | None" = None) -> Settings:
    """With `problem`, --network-table is checked against it, and may name its buses and lines."""
    given = {f.name: value for f in fields(Settings) if (value := getattr(arguments, f.name)) is not None}
    given.update(options=tuple(arguments.options or ()), network_table=None)
    settings = Settings(**given)
    settings.chosen_options()
    for name, algorithm in _ONLY_FOR.items():
        if name in given and name not in ALGORITHMS[settings.algorithm].settings:
            notify(f"{_flag(name)} is for --algorithm {algorithm}, and has no effect on {settings.algorithm}")
    if arguments.network_table is None:
        return settings
    from deeds.launcher.network_table import with_network_table

    return with_network_table(settings, arguments.network_table, problem)


def settings_flags(settings: Settings) -> list[str]:
    """The shortest command-line words that give these settings, but for the table, which is a file."""
    words = []
    for field in fields(Settings):
        value = getattr(settings, field.name)
        if value != field.default and field.name not in ("options", "network_table"):
            words += [_flag(field.name)] if value is True else [_flag(field.name), str(value)]
    return words + [word for option in settings.options for word in ("--option", option)]


def add_output_options(parser: ArgumentParser, default_out: str | None = None) -> None:
    default = f" (default: {default_out})" if default_out else ""
    parser.add_argument(
        "--out", default=default_out, metavar="RESULT.json", help=f"write the result here{default}"
    )
    parser.add_argument("--trace", metavar="TRACE.csv", help="write a row for each message here")


def outputs_from(arguments: Namespace) -> tuple[Path | None, Path | None]:
    """The result's path and the trace's, checked now so that no run is lost to a mistake in either."""
    inputs = input_files(arguments)
    out = None if arguments.out is None else output_path(arguments.out, *inputs)
    return out, None if arguments.trace is None else output_path(arguments.trace, out, *inputs)


def add_processes_option(parser: ArgumentParser, default: str = "one for each bus") -> None:
    parser.add_argument(
        "--processes",
        type=functools.partial(_count, least=1),
        metavar="N",
        help=f"group the buses into N areas, each run by one process (default: {default})",
    )


def add_restarts_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--restarts",
        type=_count,
        default=DEFAULT_RESTARTS,
        metavar="N",
        help="restart each process that dies up to N times; with 0, that ends the run (default: %(default)s)",
    )


def add_lifeline_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--exit-with-stdin",
        action="store_true",
        help="exit as soon as standard input closes, as it does when an SSH session ends",
    )


def add_log_options(parser: ArgumentParser, level: str = "warning") -> None:
    group = parser.add_argument_group("logs, on standard error")
    group.add_argument("--log-level", choices=LEVELS, default=level, help="(default: %(default)s)")
    group.add_argument("--log-format", choices=FORMATS, default="text", help="(default: %(default)s)")


def configure_logs(arguments: Namespace) -> None:
    log.configure(arguments.log_level, arguments.log_format)


def conclude(result: "Result", out: Path | None) -> int:
    """Writes the result, prints its summary, and returns the exit status."""
    from deeds.analysis.result import SUCCESSES, write_result
    from deeds.analysis.summary import summary

    if result.interrupted and result.status == "not_found" and not result.schedule:
        raise KeyboardInterrupt(NOTHING_YET)  # It would only replace an earlier result.
    try:
        if out:
            write_result(result, out)
    finally:
        print(summary(result), flush=True)
    return INTERRUPTED if result.interrupted else 0 if result.status in SUCCESSES else NO_SCHEDULE


def address(text: str) -> Address:
    """The `type` of a HOST:PORT flag."""
    try:
        return Address.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def remote_address(text: str) -> Address:
    """The `type` of a flag that says where to connect."""
    if (found := address(text)).port == 0 or found.host in ("0.0.0.0", "[::]"):
        raise argparse.ArgumentTypeError(f"agents cannot connect to {text}; give the broker's host and port")
    return found


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _count(text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"expected a whole number from {least} up, not {text!r}")
    return int(text)


def _timeout(text: str) -> float:
    try:
        if MIN_TIMEOUT_S <= float(text) <= MAX_TIMEOUT_S:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected {MIN_TIMEOUT_S} to {MAX_TIMEOUT_S:,} seconds, not {text!r}")
