"""Frequency on IEEE 30.

`deeds simulate` on the bundled `ieee30`, with the default machines; [frequency.md](frequency.md) describes
the experiment. Each figure is a run's largest deviation from 60 Hz. The paper reports at most 0.05 Hz
for both sizes of error, and a load reduction of up to 68.5%, from other loads and machines in another
simulator. The last row repeats the first with a finer integration step. The plot shows the first row.
"""

from dataclasses import replace
from functools import cache
from typing import Any

from benchmarks.findings import Findings, Options, Table
from deeds.agents.settings import Settings
from deeds.analysis.frequency.replay import ERROR_SCALES, Conditions, simulate
from deeds.analysis.frequency.study import Study
from deeds.analysis.result import Result
from deeds.analysis.words import percent
from deeds.cases.loading import load
from deeds.cases.model.problem import Problem
from deeds.launcher.local import solve_locally

TRIALS = (
    *(("p-deeds", Conditions(seed=seed)) for seed in range(3)),
    ("r-deeds", Conditions()),
    ("p-deeds", Conditions(time_step_s=0.25)),
)


def measure(options: Options) -> Findings:
    @cache
    def solve(problem: Problem, algorithm: str = "p-deeds") -> Result:
        return solve_locally(problem, Settings(algorithm=algorithm))

    problem = load("ieee5" if options.quick else "ieee30")
    trials = [("p-deeds", Conditions(step_seconds=5, time_step_s=1))] if options.quick else TRIALS
    studies = [simulate(problem, solve(problem, name), solve, conditions) for name, conditions in trials]
    header = ["schedule", "seed", "integration step, s", "σ, Hz", "2σ, Hz"]
    header += ["σ without demand response, Hz", "2σ without, Hz", "peak load reduction", "within 0.1 Hz"]
    rows, data = [], []
    for (algorithm, conditions), study in zip(trials, studies, strict=True):
        deviations = [run.largest_deviation_hz for run in study.runs]
        shown = [f"{hz:.3f}" for hz in deviations] + [None] * (2 * len(ERROR_SCALES) - len(deviations))
        verdict = [percent(study.peak_reduction), "yes" if study.passed else "no"]
        rows.append([algorithm, conditions.seed, conditions.time_step_s, *shown, *verdict])
        runs = [vars(replace(run, time_s=[], frequency_hz=[])) for run in study.runs]
        data.append({"algorithm": algorithm, **vars(conditions), "runs": runs, "notes": study.notes})
    caption = " ".join(f"Without demand response: {note}." for note in studies[0].notes)
    return Findings([Table(caption, header, rows)], data, lambda figure: _plot(figure, studies[0]))


def _plot(figure: Any, study: Study) -> None:
    panels = dict(zip(ERROR_SCALES, figure.subplots(1, len(ERROR_SCALES), sharey=True), strict=True))
    for run in study.runs:
        panels[run.error_scale].plot(run.time_s, run.frequency_hz, label=run.dispatch)
        panels[run.error_scale].set(title=run.errors, xlabel="seconds", ylabel="Hz")
    for panel in panels.values():
        for side in (-1, 1):
            panel.axhline(study.nominal_hz + side * study.limit_hz, color="grey", linestyle="--")
        panel.legend(loc="lower left")
