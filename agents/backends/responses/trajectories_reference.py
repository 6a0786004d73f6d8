"""The trajectory pass in NumPy: the reference, with the same operations in the same order as the C."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from deeds.agents.backends.responses.trajectories import CUTOFF, Lattice, Moments, Trials
from deeds.cases.model.problem import Floats


@dataclass
class _Step:
    """The allowed levels of one step of a chain."""

    step: int
    where: slice
    levels: Floats
    gain: Floats
    arrival: Floats
    """The best gain of the steps before."""
    reduced_cost: Floats


def moments_of(lattice: Lattice, trials: Trials, lags: int, with_costs: bool) -> Moments:
    out = _blank(lattice, trials, lags, with_costs)
    for trial, smoothing in enumerate(trials.smoothings):
        for unit, (up, down) in enumerate(lattice.ramps):
            steps = [_allowed(lattice, trials, trial, unit, t) for t in range(trials.prices.shape[1])]
            regression = np.zeros(len(steps))
            for chain in [[step] for step in steps] if up == down == np.inf else [steps]:
                best = _max_pass(chain, up, down)
                out.best[trial, unit] += best
                if best == -np.inf:
                    continue
                for step in chain if with_costs else ():
                    out.reduced_cost[trial, step.where] = step.reduced_cost
                if smoothing > 0:
                    moments = (
                        out.scale[trial, unit],
                        out.mean[trial, unit],
                        out.variance[trial, unit],
                        regression,
                    )
                    _smoothed_pass(chain, up, down, best, smoothing, moments)
            lagged = out.variance[trial, unit]
            for lag in range(min(lags, len(steps))):
                out.covariance[trial, : len(lagged), lag] += lagged
                lagged = lagged[:-1] * regression[lag + 1 :]
    return out


def _blank(lattice: Lattice, trials: Trials, lags: int, with_costs: bool) -> Moments:
    count, steps = trials.prices.shape
    shape = count, len(lattice.ramps), steps
    return Moments(
        best=np.zeros(shape[:2]),
        scale=np.ones(shape),
        mean=np.zeros(shape),
        variance=np.zeros(shape),
        covariance=np.zeros((count, steps, lags)),
        reduced_cost=np.full((count, len(lattice.levels)), np.inf) if with_costs else np.empty((count, 0)),
    )


def _allowed(lattice: Lattice, trials: Trials, trial: int, unit: int, step: int) -> _Step:
    at = unit * trials.bounds.shape[3] + step
    start, end = lattice.starts[at : at + 2]
    low, high = trials.bounds[trial, :, unit, step]
    listed = lattice.levels[start:end]
    where = slice(start + listed.searchsorted(low), start + listed.searchsorted(high, "right"))
    levels = lattice.levels[where]
    gain = trials.weights[trial] * lattice.welfare[where] + trials.prices[trial, step] * levels
    return _Step(step, where, levels, gain, np.zeros(len(levels)), np.zeros(len(levels)))


def _window_best(levels: Floats, values: Floats, low: Floats, high: Floats) -> Floats:
    """The greatest value whose level lies in each [low, high], from maxima over spans that double."""
    first, end = levels.searchsorted(low), levels.searchsorted(high, "right")
    best, span = np.full(len(low), -np.inf), 1
    while (fits := end - first >= span).any():
        best[fits] = np.maximum(values[first[fits]], values[end[fits] - span])
        values, span = np.maximum(values[:-span], values[span:]), 2 * span
    return best


def _max_pass(chain: list[_Step], up: float, down: float) -> float:
    for before, step in pairwise(chain):
        reached = before.gain + before.arrival
        step.arrival = _window_best(before.levels, reached, step.levels - up, step.levels + down)
    best = float((chain[-1].gain + chain[-1].arrival).max(initial=-np.inf))
    if best == -np.inf:
        return best
    ahead, after = np.zeros(len(chain[-1].levels)), None
    for step in reversed(chain):
        if after:
            ahead = _window_best(after.levels, after.gain + ahead, step.levels - down, step.levels + up)
        step.reduced_cost, after = best - ((step.gain + step.arrival) + ahead), step
    return best


def _exp(x: Floats) -> Floats:
    """exp on (-inf, 0] from + and × alone, because libraries differ in the last bit."""
    y = np.clip(x, -40.0, 0.0) * (1 / 64)
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24))))
    for _ in range(6):
        power = power * power
    return power


def total(terms: Floats) -> Floats:
    """Sums along the first axis strictly in order, which `sum` does not."""
    return np.asarray(terms.cumsum(axis=0)[-1])


def _smoothed_pass(
    chain: list[_Step], up: float, down: float, best: float, smoothing: float, moments: tuple[Floats, ...]
) -> None:
    scale, mean, variance, regression = moments
    inverse = 1 / smoothing
    kept = [step.reduced_cost <= CUTOFF * smoothing + 1e-12 * abs(best) for step in chain]
    if not all(keep.any() for keep in kept):
        return
    levels = [step.levels[keep] for step, keep in zip(chain, kept, strict=True)]
    arrival = [step.arrival[keep] for step, keep in zip(chain, kept, strict=True)]
    reached = [step.gain[keep] + came for step, keep, came in zip(chain, kept, arrival, strict=True)]
    # mass[t][x] · exp(reached[t][x] / smoothing) weighs all the ways of arriving at x.
    mass, edges = [np.ones(len(levels[0]))], []
    for t in range(1, len(chain)):
        near = (levels[t - 1][:, None] >= levels[t] - up) & (levels[t - 1][:, None] <= levels[t] + down)
        edges.append(np.where(near, _exp((reached[t - 1][:, None] - arrival[t]) * inverse), 0.0))
        arriving = total(mass[-1][:, None] * edges[-1]) + 1e-100
        scale[chain[t].step] = total(arriving)
        mass.append(arriving / scale[chain[t].step])
    ending = _exp((reached[-1] - best) * inverse)
    whole = total(mass[-1] * ending)
    # share · mass is the probability of a level; cross · mass weighs it by the next step's deviation.
    share, cross = ending / whole, np.zeros(len(ending))
    for t in reversed(range(len(chain))):
        step, chance = chain[t].step, share * mass[t]
        mean[step] = levels[t][0] + total(chance * (levels[t] - levels[t][0]))
        deviation = levels[t] - mean[step]
        variance[step] = total(chance * deviation * deviation)
        if t + 1 < len(chain) and variance[step] > 1e-9:
            regression[step + 1] = total(cross * mass[t] * deviation) / variance[step]
        if t:
            weighted = edges[t - 1].T * (share / scale[step])[:, None]
            share, cross = total(weighted), total(weighted * deviation[:, None])
    scale[chain[-1].step] *= whole
