"""A live run with all the buses in this process, and no sockets or journal."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from deeds.agents.area import Area
from deeds.agents.backends.choice import choose_backend
from deeds.agents.live.bus import LiveBus
from deeds.agents.settings import Settings
from deeds.analysis.result import Result
from deeds.broker.configuration import Transcript
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.model.problem import Problem
from deeds.cases.split import public_part
from deeds.cases.view import AreaView, BusView
from deeds.launcher.in_process import Gatherer
from deeds.launcher.live.cycles import Cycles, Orders
from deeds.launcher.live.records import Record
from deeds.launcher.live.results import finished, result_of
from deeds.launcher.live.terms import Terms, terms_of
from deeds.launcher.preflight import problem_for
from deeds.launcher.views import views_for


def operate_in_process(
    problem: Problem, settings: Settings, changes: Changes = NO_CHANGES, *, lookahead: int, **others: Any
) -> Result:
    """A checked result, as from `deeds operate`. The `others` are fields of `Terms`."""
    problem, started_at = problem_for(settings.algorithm, problem), time.time()
    terms = replace(terms_of(problem, settings, changes, lookahead), **others)
    found = records(problem, settings, terms, changes)
    return finished(result_of(public_part(problem), settings, terms, found, started_at, changes), problem)


def records(problem: Problem, settings: Settings, terms: Terms, changes: Changes) -> Iterator[Record]:
    views, cycles = views_for(settings.algorithm, problem), Cycles(public_part(problem), settings, terms)
    buses = {bus: LiveBus(view, changes.of(view.own)) for bus, view in views.items()}
    began = time.monotonic()
    while orders := cycles.order():
        transcript = attempt(views, buses, orders, settings, Gatherer(views))
        if record := cycles.take(transcript, time.monotonic() - began):
            yield record
            began = time.monotonic()


def attempt(
    views: Mapping[int, BusView],
    buses: Mapping[int, LiveBus],
    orders: Orders,
    settings: Settings,
    gatherer: Gatherer,
) -> Transcript:
    (order, handovers), backend = orders, choose_backend(settings.backend)
    programs = {
        bus: live.program(order, handovers[bus], settings, backend, gatherer.is_interrupted)
        for bus, live in buses.items()
    }
    Area(AreaView(tuple(views.values())), settings, backend, gatherer, programs).run()
    return gatherer.transcript()
