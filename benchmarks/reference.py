"""The reference problems, and shortfall against their best known schedules."""

import json
import os
import sys
from pathlib import Path

from benchmarks.findings import Options, UnavailableError
from deeds.cases.errors import InputError

HELD = Path(__file__).with_name("problems")


def default_folder() -> Path | None:
    """Where to find the reference problems that the project may not hold."""
    beside = Path(__file__).parents[2] / "shared" / "reference"
    folder = Path(os.environ.get("DEEDS_REFERENCE", beside))
    return folder if folder.is_dir() else None


def matching(pattern: str, others: Path | None) -> list[Path]:
    """The reference problems with such a name, as in "days/rts-*". The project's own copy comes first."""
    found = {
        path.name: path for folder in (others, HELD) if folder for path in folder.glob(f"{pattern}.json")
    }
    return [path for name, path in sorted(found.items()) if name != "best.json"]


def problem_sources(options: Options, *patterns: str) -> list[str]:
    """What `--problems` names, with folders opened; or else the reference problems that match `patterns`."""
    if options.problems:
        return [source for name in options.problems for source in _opened(name)]
    found = {pattern: matching(pattern, options.reference) for pattern in patterns}
    if missing := [pattern for pattern in patterns if not found[pattern]]:
        reason = (
            f"the project may not hold {', '.join(missing)}: name their folder with --reference or "
            "DEEDS_REFERENCE, or choose others with --problems"
        )
        if len(missing) == len(patterns):
            raise UnavailableError(reason)
        print(f"skipped in part: {reason}", file=sys.stderr)
    return [str(path) for paths in found.values() for path in paths]


def best_known(source: str) -> dict[str, float] | None:
    """The problem's entry in the best.json beside it: `welfare`, `generation_cost`, `bound` and so on."""
    path = Path(source)
    index = path.with_name("best.json")
    if not (path.is_file() and index.is_file()):
        return None
    best: dict[str, float] | None = json.loads(index.read_text(encoding="utf-8")).get(path.stem)
    return best if best and best.get("welfare") is not None else None


def shortfall(welfare: float | None, best: dict[str, float] | None) -> float | None:
    """(best known welfare − this) / the best known schedule's generation cost."""
    if welfare is None or best is None:
        return None
    return (best["welfare"] - welfare) / max(abs(best["generation_cost"]), 1.0)


def _opened(name: str) -> list[str]:
    if not Path(name).is_dir():
        return [name]
    files = [path for path in sorted(Path(name).iterdir()) if path.suffix in (".json", ".m", ".mat")]
    if sources := [str(path) for path in files if path.name != "best.json"]:
        return sources
    raise InputError(f"{name} holds no problem file")
