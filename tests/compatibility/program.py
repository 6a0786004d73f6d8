"""A user's program, written against release 0.1.0. What it prints must never change; do not edit it.

It runs in an empty folder, and uses every public name, with arguments by position wherever that was allowed.
"""

import json
import math
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import deeds


def show(label, *values):
    print(label, json.dumps(json.loads(json.dumps(values), parse_float=lambda text: round(float(text), 6))))


def command(line):
    done = subprocess.run([sys.executable, "-m", "deeds", *line.split()], capture_output=True, text=True)
    show(line, done.returncode)
    return done.stdout


line = deeds.Line("l", 1, 2, 0.1, 30.0, 0.0, -25.0, 28.0)
cheap = deeds.Generator("g1", 1, 0.0, 40.0, 3.0, 10.0, 0.02, 8.0, 0.5, 4.0, 5.0, 21.0, ((24.0, 26.0),), ())
dear = deeds.Generator("g2", 2, 0.0, 20.0, piecewise=((0.0, 0.0), (10.0, 150.0), (20.0, 400.0)))
town = deeds.Load("d", 2, (30.0, 36.0), (20.0, 22.0), 35.0, 0.5, 40.0)
problem = deeds.Problem("pair", 2, (1.0, 0.9), (1, 2), (line,), (cheap, dear), (town,), 1.0, 15.0, 10.0)
show("line", line.from_bus, line.to_bus, line.lower, line.upper)
show("generator", cheap.fixed, float(cheap.cost(20)), dear.cost([5, 15]).tolist(), dear.ramp_up == math.inf)
show("load", town.lower.tolist(), town.upper.tolist(), town.utility([10, 20]).tolist())
show("problem", problem.step_minutes, problem.base_mva, deeds.load(problem) == problem)

result = deeds.solve(
    problem,
    algorithm="p-deeds",
    step=1.0,
    gap=0.0,
    time_limit=600.0,
    window=1,
    omega=100.0,
    margin=0.9,
    iterations=10,
    backend="numpy",
    memory_mb=512.0,
    trace="trace.csv",
    restarts=1,
    timeout=120.0,
)
show(
    "result", result.name, result.status, result.algorithm, result.welfare, result.generation_cost, result.gap
)
show("schedule", result.schedule.generators, result.schedule.loads, result.flows, result.imbalance_mw)
show("run", sorted(result.prices), result.step_mw, result.cause, result.recoveries, result.settings["gap"])
show("agents", [(agent["bus"], agent["parent"], agent["backend"]) for agent in result.agents])
show("figures", result.messages["count"] > 0, result.timing["wall_s"] > 0, len(result.history) > 0)
result.save("result.json")
saved = deeds.read_result("result.json")
show("saved", isinstance(saved, deeds.Result), saved == result, saved.to_dict()["format"])
idle = deeds.Schedule({"g1": [0.0, 0.0], "g2": [0.0, 0.0]}, result.schedule.loads)
show(
    "verify",
    deeds.verify(problem, "result.json"),
    bool(deeds.verify(problem, replace(result, schedule=idle))),
)

Path("pair.json").write_text(json.dumps(result.problem))
Path("forecast.csv").write_text("step,d\n1,28\n2,31\n")
Path("generators.csv").write_text("id,p_max\ng2,18\n")
Path("loads.csv").write_text("id,beta\nd,35\n")
tables = {"forecast": "forecast.csv", "generators": "generators.csv", "loads": "loads.csv"}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", deeds.Notice)
    changed = deeds.load("pair.json", step=0.5, demand_response=False, **tables)
(load,) = changed.loads
show("tables", changed.step_mw, load.forecast, load.p_min, load.beta, changed.generators[1].p_max)
show("bundled", len(deeds.load("ieee14").buses))
try:
    deeds.load("no-such-system")
except deeds.InputError as error:
    show("errors", isinstance(error, ValueError), issubclass(deeds.RunError, deeds.DeedsError))

changes = (
    "--step 1 --forecast forecast.csv --generators generators.csv --loads loads.csv --no-demand-response"
)
relaxed = (
    "--algorithm r-deeds --window 2 --omega 50 --margin 0.8 --iterations 3 --memory-mb 512 --backend numpy"
)
command(
    f"solve pair.json {changes} {relaxed} --out relaxed.json --restarts 0 --timeout 120 --log-level error"
)
command(f"verify pair.json relaxed.json {changes}")
command("baseline pair.json --gap 0 --time-limit 600 --out central.json")
for name in ("relaxed.json", "central.json"):
    stored = json.loads(Path(name).read_text())
    show(name, stored["format"], stored["welfare"], stored["schedule"]["generators"])
command("compare result.json central.json")
command("export result.json --out tables")
for name in ("schedule.csv", "flows.csv"):
    show(name, Path("tables", name).read_text().splitlines())
show("columns", command("messages trace.csv --by link --csv").splitlines()[0])
command("split pair.json --out bundles --broker lab1:6000 --gap 0.01 --time-limit 5")
show("bundles", sorted(path.name for path in Path("bundles").iterdir()))
command("solve missing.json")
