"""Solves a made-up problem once before forking.

A first call fills caches in Python and NumPy. What the parent has filled, its forks share, where each
would otherwise spend its own time and memory on a copy.
"""

import pickle
from collections import deque

import numpy as np

from deeds.agents.agent import Agent
from deeds.agents.backends import cpu
from deeds.agents.program import Send
from deeds.agents.settings import Settings
from deeds.cases.model.problem import Generator, Load
from deeds.cases.view import BusView, Labels
from deeds.protocol.codec import decode, encode

WORTH_FROM_BUSES = 50
MOST_MESSAGES = 150


def rehearse(algorithm: str) -> None:
    agents = {bus: _agent(bus, Settings(algorithm=algorithm, iterations=2)) for bus in (1, 2)}
    due = deque((bus, output) for bus, agent in agents.items() for output in agent.start())
    for _ in range(MOST_MESSAGES):
        if not due:
            return
        sender, output = due.popleft()
        if isinstance(output, Send):
            message = decode(type(output.message).__name__, encode(output.message))
            due += ((output.receiver, answer) for answer in agents[output.receiver].receive(sender, message))


def _agent(bus: int, settings: Settings) -> Agent:
    view = BusView(
        bus=bus,
        neighbours=(3 - bus,),
        horizon=2,
        discount=(1.0, 0.9),
        step_mw=1.0,
        generators=(Generator("g", bus, 0.0, 8.0, linear=bus, quadratic=0.1, ramp_up=3.0, ramp_down=3.0),),
        loads=(Load("l", bus, (4.0, 5.0), (2.0, 2.0), alpha=0.1, beta=4.0),),
        line_ids=Labels(["line"]),
        ptdf=np.array([1.0 - bus]),
        flow_lower=np.array([-9.0]),
        flow_upper=np.array([9.0]),
    )
    return Agent(pickle.loads(pickle.dumps(view)), settings, cpu.NATIVE or cpu.NUMPY)
