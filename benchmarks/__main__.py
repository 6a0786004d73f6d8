"""Rebuilds the published figures, as tables, JSON and plots."""

import argparse
import importlib
import importlib.util
import inspect
import json
import math
import os
import re
import sys
import time
from pathlib import Path

# Agents keep BLAS to one thread, and so does whatever they are compared with.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.findings import Findings, Options, UnavailableError
from benchmarks.reference import default_folder
from benchmarks.stolen_time import cpu_ticks, stolen_since
from deeds.analysis.result import plain
from deeds.cases.errors import DeedsError, InputError
from deeds.cases.files import write_atomically
from deeds.launcher.machine import describe_machine

HERE = Path(__file__).parent
FORMAT = "deeds-benchmark/1"


def available() -> list[str]:
    """Found without importing them, since one may need an extra that the others do not."""
    paths = sorted(HERE.glob("*.py"))
    return [path.stem for path in paths if "\ndef measure(" in path.read_text(encoding="utf-8")]


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.names) - set(available()):
        parser.error(f"no benchmark {min(unknown)}; choose from {', '.join(available())}")
    limit = arguments.time_limit
    if arguments.scenarios < 1 or not (limit is None or 0 < limit < math.inf):
        parser.error("--scenarios and --time-limit must be positive")
    if importlib.util.find_spec("matplotlib") is None:
        parser.error("the plots need matplotlib: pip install '.[benchmarks]'")
    options = Options(
        quick=arguments.quick,
        problems=tuple(arguments.problems),
        scenarios=arguments.scenarios,
        time_limit=limit,
        reference=arguments.reference,
    )
    if arguments.publish and options != Options(reference=options.reference):
        parser.error("--publish runs with the default settings, which the page describes")
    folder = HERE.parent / "docs" if arguments.publish else arguments.out
    status = 0
    for name in arguments.names or available():
        try:
            print(rebuild(name, options, folder), end="\n\n", flush=True)
        except UnavailableError as reason:
            print(f"{name}: skipped: {reason}", file=sys.stderr)
        except DeedsError as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            status = error.exit_status
    print(f"Written to {folder / 'benchmarks.md'} and {folder / 'benchmarks'}", file=sys.stderr)
    return status


def rebuild(name: str, options: Options, folder: Path) -> str:
    """Runs one benchmark, and replaces its section of `folder`/benchmarks.md and its files."""
    files = folder / "benchmarks"
    try:
        files.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {files}: {error.strerror}") from None
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"{name}: measuring", file=sys.stderr, flush=True)
    started, ticks = time.monotonic(), cpu_ticks()
    findings: Findings = module.measure(options)
    seconds, machine = time.monotonic() - started, describe_machine() + stolen_since(ticks)
    record = {"format": FORMAT, "name": name, "machine": machine, "seconds": seconds, "data": findings.data}
    write_atomically(files / f"{name}.json", json.dumps(plain(record), allow_nan=False) + "\n")
    title, _, method = (inspect.getdoc(module) or name).partition("\n")
    parts = [f"## {title.rstrip('.')}", method.strip(), *(table.markdown() for table in findings.tables)]
    if findings.plot:
        _draw(findings, files / f"{name}.png")
        parts.append(f"![{title.rstrip('.')}](benchmarks/{name}.png)")
    parts.append(
        f"`python -m benchmarks {name}`: {seconds:,.0f} s on {machine}. [Data](benchmarks/{name}.json)."
    )
    section = "\n\n".join(filter(None, parts))
    _replace_section(folder / "benchmarks.md", name, section)
    return section


def _draw(findings: Findings, path: Path) -> None:
    from matplotlib.figure import Figure

    assert findings.plot
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    findings.plot(figure)
    figure.savefig(path, dpi=90)


def _replace_section(page: Path, name: str, section: str) -> None:
    text = page.read_text(encoding="utf-8") if page.exists() else "# Benchmarks\n"
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    marked = f"{start}\n{section}\n{end}"
    text, found = re.subn(f"{start}.*?{end}", lambda _: marked, text, flags=re.DOTALL)
    write_atomically(page, text if found else f"{text}\n{marked}\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(available())} (default: all)")
    add("--out", type=Path, default=Path("build"), metavar="FOLDER", help="where to write (default: build)")
    add("--publish", action="store_true", help="write to docs/ instead")
    add("--quick", action="store_true", help="a few seconds of each, to see that it works")
    add("--problems", nargs="+", default=(), metavar="PROBLEM", help="bundled names, files or folders")
    add("--scenarios", type=int, default=1, metavar="N", help="scenarios to average for each system")
    add("--time-limit", type=float, metavar="SECONDS", help="for one solve")
    add("--reference", type=Path, default=default_folder(), metavar="FOLDER", help="more reference problems")
    return parser


if __name__ == "__main__":
    sys.exit(main())
