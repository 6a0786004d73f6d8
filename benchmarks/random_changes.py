"""Seeded actuals and events for any problem."""

import numpy as np

from deeds.cases.live.changes import Changes, Event, Series
from deeds.cases.model.problem import Device, Problem, per_step


def random_changes(problem: Problem, seed: int, first: int = 0) -> Changes:
    """From step `first` on, loads and varying units miss their forecasts, and units and lines go out."""
    random, steps = np.random.default_rng([seed, 0x11FE]), problem.horizon - first
    forecasts: list[tuple[str, Device, str]] = [("loads", load, "forecast") for load in problem.loads]
    forecasts += [("generators", g, "p_max") for g in problem.generators if isinstance(g.p_max, tuple)]
    series = []
    for kind, device, field in forecasts:
        if random.random() < 0.4:
            values = per_step(getattr(device, field), problem.horizon)[first:]
            miss = values * random.uniform(-0.15, 0.15, steps) * (random.random(steps) < 0.6)
            if problem.on_grid(device):
                miss = np.round(miss / problem.step_mw) * problem.step_mw
            series.append(Series(kind, device.id, field, first, tuple((values + miss).tolist())))
    events = []
    for kind in ("generators", "storage", "lines"):
        if (parts := getattr(problem, kind)) and random.random() < 0.5:
            name, step = parts[random.integers(len(parts))].id, first + int(random.integers(steps))
            events.append(Event(step, kind, name, out=True))
            if (back := step + int(random.integers(1, 4))) < problem.horizon:
                events.append(Event(back, kind, name, out=False))
    return Changes(tuple(series), tuple(events))
