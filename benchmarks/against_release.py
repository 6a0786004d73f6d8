"""The search on the grid, against an earlier release.

Each row is a whole `deeds solve` command, and the two versions run in turn. `DEEDS_RELEASE` names the `deeds`
command of the release, which runs a process per bus. Simulated time is the CPU time along the critical path,
as if each bus had a machine of its own. Memory is the largest sample of proportional set size plus page
tables, over all processes.
"""

import os
import shutil
from typing import Any

from benchmarks.findings import Findings, Options, Table, UnavailableError, percent
from benchmarks.reference import best_known, problem_sources, shortfall
from benchmarks.whole_run import whole_run

MOST_PROCESSES = 300
"""A problem with more buses runs with `--processes 2`, and any other with a process per bus."""
FIGURES = {
    "seconds": "seconds",
    "simulated_s": "simulated, s",
    "memory_mb": "memory, MB",
    "sent_mb": "MB sent",
}


def measure(options: Options) -> Findings:
    if not (release := shutil.which(os.environ.get("DEEDS_RELEASE", ""))):
        raise UnavailableError("set DEEDS_RELEASE to the `deeds` command of an installed release")
    pairs, rows = [], []
    for source in ["ieee5"] if options.quick else problem_sources(options, "ieee118-1-tight", "pegase1354-1"):
        old = _run(source, release)
        flags = ("--processes", "2") if old["buses"] > MOST_PROCESSES else ()
        new = _run(source, None, *flags)
        pairs.append({"release": old, "this": new})
        for version, run in (("release", old), (" ".join(["this version", *flags]), new)):
            quality = percent(run["shortfall"]), percent(run["gap"])
            rows.append([run["problem"], version, *(run[key] for key in FIGURES), *quality])
        rows.append(
            ["", "**ratio**", *(old[key] / new[key] if new[key] else None for key in FIGURES), None, None]
        )
    return Findings([Table("", ("problem", "run", *FIGURES.values(), "shortfall", "gap"), rows)], pairs)


def _run(source: str, program: str | None, *flags: str) -> dict[str, Any]:
    run = whole_run(source, *flags, watched=True, program=program)
    result = run.result
    return {
        "problem": result.name,
        "buses": len(result.agents),
        "seconds": run.seconds,
        "simulated_s": result.timing["simulated_s"],
        "memory_mb": run.peak_mb,
        "sent_mb": result.messages["bytes"] / 1e6,
        "shortfall": shortfall(result.welfare, best_known(source)),
        "gap": result.gap,
    }
