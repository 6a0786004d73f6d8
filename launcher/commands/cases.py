"""List the bundled systems."""

from argparse import ArgumentParser, Namespace

from deeds.cases.loading import bundled_names, load


def add_arguments(parser: ArgumentParser) -> None:
    """The command takes none."""


def run(arguments: Namespace) -> int:
    row = "{:<8} {:>6} {:>6} {:>11} {:>6} {:>6} {:>13}".format
    print(row("name", "buses", "lines", "generators", "loads", "steps", "peak load MW"))
    for name in bundled_names():
        problem = load(name)
        peak = max(sum(load.forecast[step] for load in problem.loads) for step in range(problem.horizon))
        parts = problem.buses, problem.lines, problem.generators, problem.loads
        print(row(name, *map(len, parts), problem.horizon, f"{peak:,.0f}"))
    print(
        "\nNetworks and costs from MATPOWER and PGLib-OPF (CC BY 4.0); the other figures are drawn at random."
    )
    return 0
