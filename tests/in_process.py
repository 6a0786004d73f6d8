"""Runs a whole network of agents in one process, with no sockets."""

import random
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

from deeds.agents.agent import Agent
from deeds.agents.backends.choice import choose_backend
from deeds.agents.program import Send
from deeds.agents.settings import Settings
from deeds.cases.split import split
from deeds.protocol.messages.reports import Report


@dataclass
class Run:
    reports: dict = field(default_factory=dict)
    counts: Counter = field(default_factory=Counter)
    progress: list = field(default_factory=list)

    @property
    def verdicts(self):
        return [report.verdict for _, report in sorted(self.reports.items()) if report.verdict]

    @property
    def verdict(self):
        (only,) = self.verdicts
        return only

    @property
    def schedule(self):
        """In the layout of a result file."""
        reports = [report for _, report in sorted(self.reports.items())]
        return {
            kind: {name: mw.tolist() for report in reports for name, mw in getattr(report, kind).items()}
            for kind in ("generators", "loads")
        }


def run_in_process(problem, *, seed=0, wire=None, **options):
    """`seed` shuffles the starts and deliveries. `wire(sender, receiver, message)` returns what arrives."""
    settings, shuffle, run = Settings(**options), random.Random(seed), Run()
    views = split(problem)
    agents = {bus: Agent(view, settings, choose_backend(settings.backend)) for bus, view in views.items()}
    links = defaultdict(deque)
    due = [(None, bus) for bus in agents]
    while due:
        sender, bus = due.pop(shuffle.randrange(len(due)))
        agent = agents[bus]
        for output in (
            agent.start() if sender is None else agent.receive(sender, links[sender, bus].popleft())
        ):
            if isinstance(output, Send):
                message, receiver = output.message, output.receiver
                run.counts[message.TYPE] += 1
                links[bus, receiver].append(wire(bus, receiver, message) if wire else message)
                due.append((bus, receiver))
            elif isinstance(output, Report):
                run.reports[bus] = output
            else:
                run.progress.append(output)
    assert run.reports.keys() == agents.keys(), "the network stalled"
    return run
