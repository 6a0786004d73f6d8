"""List the bundled systems."""

from argparse import ArgumentParser, Namespace

from deeds.cases.loading import bundled_names, load


def add_arguments(parser: ArgumentParser) -> None:
    """The command takes none."""


def run(arguments: Namespace) -> int:
    row = "{:<8} {:>6} {:>6} {:>11} {:>6} {:>6} {:>13} {:>8} {:>6}  {}".format
    print(
        row(
            "name",
            "buses",
            "lines",
            "generators",
            "loads",
            "steps",
            "peak load MW",
            "storage",
            "links",
            "decisions",
        )
    )
    for name in bundled_names():
        problem = load(name)
        peak = max(sum(load.forecast[step] for load in problem.loads) for step in range(problem.horizon))
        parts = map(len, (problem.buses, problem.lines, problem.generators, problem.loads))
        decisions = "continuous" if problem.continuous else f"{problem.step_mw:g} MW grid"
        print(
            row(
                name,
                *parts,
                problem.horizon,
                f"{peak:,.0f}",
                len(problem.storage),
                len(problem.links),
                decisions,
            )
        )
    print(
        "\nNetworks and costs from MATPOWER and PGLib-OPF, and rts-day's units and profiles from PGLib-UC's"
        "\nRTS-GMLC (PGLib: CC BY 4.0). The other figures are drawn at random."
    )
    return 0
