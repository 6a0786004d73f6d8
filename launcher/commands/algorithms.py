"""deeds algorithms: what --algorithm can name here, with each one's options."""

from argparse import ArgumentParser, Namespace

from deeds.agents.algorithms import ALGORITHMS, BUILT_IN, installed, package_of
from deeds.analysis.words import printable
from deeds.cases.errors import InputError

_DECISIONS = {"continuous": "continuous", "grid": "MW grid", "any": "either"}


def add_arguments(parser: ArgumentParser) -> None:
    """The command takes none."""


def run(arguments: Namespace) -> int:
    rows = [("name", "package", "decisions", "options"), *((n, "built in", *_terms(n)) for n in BUILT_IN)]
    for point in installed():
        clash = "-", "unusable: the name is that of a built-in algorithm"
        rows.append(
            (point.name, package_of(point), *(clash if point.name in BUILT_IN else _terms(point.name)))
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(printable("  ".join(map(str.ljust, row, widths)).rstrip()))
    return 0


def _terms(name: str) -> tuple[str, str]:
    try:
        entry = ALGORITHMS[name]
    except InputError as error:
        return "-", f"unusable: {error}"
    flags = [f"--{setting.replace('_', '-')}" for setting in entry.settings]
    options = [f"{option}={default}" for option, default in entry.options.items()]
    return _DECISIONS[entry.decisions], " ".join([*flags, *options])
