"""A small made-up MATPOWER case, for tests to change and save."""

import warnings

from deeds.cases.loading import Notice, load


def bus(number, kind=1, pd=0, gs=0):
    return [number, kind, pd, 0, gs, 0, 1, 1, 0, 11, 1, 1.1, 0.9]


def gen(at, p_max, p_min=0, status=1):
    return [at, 0, 0, 50, -50, 1, 100, status, p_max, p_min]


def branch(start, end, x, rating=0, tap=0, shift=0, status=1, angles=(-360, 360)):
    return [start, end, 0.01, x, 0, rating, 0, 0, tap, shift, status, *angles]


def cost(quadratic, linear, constant=0):
    return [2, 0, 0, 3, quadratic, linear, constant]


def triangle(**changes):
    """The cheap generator at bus 1 is held back by the rating of branch 3."""
    return {
        "baseMVA": 100,
        "bus": [bus(1, 3), bus(2, 2, pd=30), bus(3, pd=120)],
        "gen": [gen(1, 200), gen(2, 150, 10)],
        "branch": [branch(1, 2, 0.1), branch(2, 3, 0.2), branch(1, 3, 0.1, rating=90)],
        "gencost": [cost(0.01, 10, 5), cost(0.02, 25)],
    } | changes


def source(case, after=""):
    text = "function mpc = made_up\nmpc.version = '2';\n"
    for name, value in case.items():
        if isinstance(value, list):
            rows = "".join("\t" + "\t".join(map(str, row)) + ";\n" for row in value)
            value = f"[\n{rows}]"
        text += f"mpc.{name} = {value};\n"
    return text + after


def load_quietly(source, **options):
    with warnings.catch_warnings(action="ignore", category=Notice):
        return load(source, **options)
