"""Solves a made-up problem once before forking.

A first call fills caches in Python and NumPy. What the parent has filled, its forks share, where each
would otherwise spend its own time and memory on a copy.
"""

import pickle
from itertools import islice

import numpy as np

from deeds.agents.algorithms import ON_CONTEXT
from deeds.agents.backends import cpu
from deeds.agents.settings import Settings
from deeds.cases.model.problem import Generator, Load, Problem
from deeds.cases.view import BusView, Labels
from deeds.launcher.in_process import exchange

WORTH_FROM_BUSES = 50
MOST_MESSAGES = 150


def rehearse(algorithm: str) -> None:
    if algorithm not in ON_CONTEXT:  # Another's code runs only on the user's problem.
        return
    settings = Settings(algorithm=algorithm, backend=(cpu.NATIVE or cpu.NUMPY).name, iterations=2)
    for _ in islice(exchange({bus: _view(bus) for bus in (1, 2)}, settings), MOST_MESSAGES):
        pass


def _view(bus: int) -> BusView:
    generator = Generator("g", bus, 0.0, 8.0, linear=bus, quadratic=0.1, ramp_up=3.0, ramp_down=3.0)
    load = Load("l", bus, (4.0, 5.0), (2.0, 2.0), alpha=0.1, beta=4.0)
    view = BusView(
        bus=bus,
        neighbours=(3 - bus,),
        own=Problem("rehearsal", 2, (1.0, 0.9), (bus,), (), (generator,), (load,)),
        line_ids=Labels(["line"]),
        ptdf=np.array([1.0 - bus]),
        flow_lower=np.array([-9.0]),
        flow_upper=np.array([9.0]),
    )
    unpickled: BusView = pickle.loads(pickle.dumps(view))  # As a fork will get its own.
    return unpickled
