"""The reference problems, and shortfall against their best known schedules."""

import json
import os
from pathlib import Path

from benchmarks.findings import Options
from deeds.cases.errors import InputError


def default_folder() -> Path | None:
    beside = Path(__file__).parents[2] / "shared" / "reference"
    folder = Path(os.environ.get("DEEDS_REFERENCE", beside))
    return folder if folder.is_dir() else None


def problem_sources(options: Options, *patterns: str) -> list[str]:
    """What `--problems` names, with folders opened; or else the reference problems that match `patterns`."""
    if options.problems:
        return [source for name in options.problems for source in _opened(name)]
    folder = options.reference
    found = (
        [str(path) for pattern in patterns for path in sorted(folder.glob(f"{pattern}.json"))]
        if folder
        else []
    )
    if not found:
        raise InputError(
            f"needs the reference problems {', '.join(patterns)}: name their folder with --reference or "
            "DEEDS_REFERENCE, or choose others with --problems"
        )
    return found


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
