"""The `deeds` command. Only the chosen subcommand is imported, so that each starts quickly."""

import argparse
import atexit
import contextlib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from deeds.cases.errors import DeedsError
from deeds.cases.remarks import Notice
from deeds.launcher.environment import ONE_THREAD
from deeds.launcher.streams import guarded_streams
from deeds.protocol.errors import INTERRUPTED

COMMANDS = {
    "solve": "solve a problem on this machine, with one process per bus",
    "operate": "dispatch live: plan ahead, apply the first steps, and plan again",
    "verify": "recheck a result against every constraint of its problem",
    "cases": "list the bundled systems",
    "algorithms": "list the built-in and installed algorithms, with their options",
    "baseline": "solve a problem centrally with HiGHS, for comparison",
    "compare": "set results side by side",
    "export": "write a result's schedule, flows and prices as CSV",
    "scenario": "draw random experiments on a network",
    "report": "draw results in one HTML file",
    "simulate": "replay a schedule in a frequency simulation",
    "messages": "sum a message trace by type, link, bus and round",
    "split": "write the bundles that `deeds broker` and `deeds agent` start from",
    "broker": "relay the messages of a run and gather its result",
    "agent": "run one bus, or several, of a run",
    "compose": "write a Docker Compose or Swarm deployment",
    "launch": "solve a problem on several machines, over SSH",
    "doctor": "show and check the back ends, devices and limits",
}
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
        # Searching the imported modules for garbage, as they load and at exit, slows a small solve.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    with guarded_streams() as output:
        try:
            status = _run(words)
        except SystemExit as leaving:  # As after --help.
            output.flush()
            if leaving.code or not output.failure:
                raise
            status = 0
        output.flush()
        if isinstance(output.failure, BrokenPipeError):  # As in `deeds cases | head -1`.
            return status or PIPE_CLOSED
        if output.failure:
            print(f"error: cannot write to standard output: {output.failure.strerror}", file=sys.stderr)
            return status or DeedsError.exit_status
        return status


def _run(words: list[str]) -> int:
    try:
        with warnings.catch_warnings(), _head_start(words):
            _print_notices()
            arguments = _parser(words[0] if words else None).parse_args(words)
            status: int = arguments.run(arguments)
            return status
    except DeedsError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt as interrupt:
        print(str(interrupt) or "interrupted", file=sys.stderr)
        return INTERRUPTED


def _head_start(words: list[str]) -> contextlib.AbstractContextManager[None]:
    if words[:1] not in (["solve"], ["operate"]) or "numpy" in sys.modules:
        return contextlib.nullcontext()
    from deeds.launcher.head_start import head_start

    return head_start()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="deeds",
        description="Distributed economic dispatch with demand response.",
        epilog="Exit status: 0 success, 2 bad input or usage, 3 no schedule, 4 the run broke, 130 Ctrl-C.",
    )
    parser.add_argument("--version", action="version", version=_version() if chosen == "--version" else "")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        # An abbreviation would stop working as soon as another flag began the same way.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"deeds.launcher.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _version() -> str:
    from importlib.metadata import version

    from deeds.protocol.frames import VERSION

    return f"deeds {version('deeds-dispatch')} (protocol {VERSION})"


def _print_notices() -> None:
    """Shows a reader's Notice as one line. Other warnings look as usual."""
    warnings.simplefilter("always", Notice)
    show = warnings.showwarning

    def show_briefly(message: Warning | str, category: type[Warning], *place: object) -> None:
        if issubclass(category, Notice):
            print(f"note: {message}", file=sys.stderr)
        else:
            show(message, category, str(place[0]), int(str(place[1])))

    setattr(warnings, "showwarning", show_briefly)  # noqa: B010 (mypy refuses the plain assignment)


if __name__ == "__main__":
    sys.exit(main())
