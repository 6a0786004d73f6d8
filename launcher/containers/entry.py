"""The first process of each container: `split`, `broker` or `agent`, and that command's flags."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

from deeds.cases.errors import DeedsError
from deeds.launcher import cli
from deeds.launcher.containers import layout
from deeds.launcher.containers.host_files import Outbox, readable, take_over
from deeds.launcher.containers.layout import TRACE_FLAG
from deeds.launcher.environment import exit_on_termination

VERDICTS = (0, 2, 3, 4)
"""Exit statuses that no restart would change."""
VERDICT_FILE = "verdict"


def main(words: list[str]) -> int:
    exit_on_termination()
    try:
        match words:
            case ["split", *flags]:
                return _split(flags)
            case [("agent" | "broker") as role, *flags]:
                return _once(role, flags)
    except DeedsError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    return cli.main(words)


def _split(flags: list[str]) -> int:
    """Makes fresh keys, and puts each bundle in the volume that its container alone shares."""
    if layout.RESULTS.is_dir():  # Older deployments give it to the broker alone.
        Outbox(layout.RESULTS, layout.OWNER).retire(_outputs(flags))
    flags = [flag for flag in flags if not flag.startswith(TRACE_FLAG)]
    print("Splitting the problem.")
    with tempfile.TemporaryDirectory() as scratch:
        problem, made = readable(layout.PROBLEM, Path(scratch)), Path(scratch, "bundles")
        if layout.CHANGES.exists():
            flags += ["--changes", str(readable(layout.CHANGES, Path(scratch)))]
        if layout.NETWORK_TABLE.exists():
            flags += ["--network-table", str(readable(layout.NETWORK_TABLE, Path(scratch)))]
        with contextlib.redirect_stdout(io.StringIO()):  # Its advice is for those who start agents by hand.
            status = cli.main(["split", str(problem), "--out", str(made), "--broker", layout.BROKER, *flags])
        if status:
            return status
        volumes = sorted(layout.BUNDLES.iterdir())
        if {volume.name for volume in volumes} != {bundle.stem for bundle in made.iterdir()}:
            raise DeedsError("the problem's buses are not the deployment's; run `deeds compose` again")
        take_over(volumes)
        for volume in volumes:
            volume.chmod(0o700)
            (volume / VERDICT_FILE).unlink(missing_ok=True)
            (volume / layout.BUNDLE.name).write_bytes((made / f"{volume.name}.json").read_bytes())
    print("Each container has its bundle, with a new key.")
    return 0


def _once(role: str, flags: list[str]) -> int:
    """The engine restarts a container after any status but 0, and cannot tell a verdict from a death."""
    if layout.SECRET.exists():
        # A Swarm restarts with a new container, which would remember nothing.
        status = _run_role(role, layout.SECRET, flags)
        return 0 if status in VERDICTS else status
    verdict = layout.BUNDLE.with_name(VERDICT_FILE)
    with contextlib.suppress(OSError, ValueError):
        return int(verdict.read_text())
    status = _run_role(role, layout.BUNDLE, flags)
    if status in VERDICTS:
        with contextlib.suppress(OSError):
            verdict.write_text(str(status))
    if status == 0:  # Only now would a restart not run a live run's steps again.
        layout.JOURNAL.unlink(missing_ok=True)
    elif layout.JOURNAL.exists():
        print("`docker compose up` resumes the run, and `docker compose down --volumes` deletes its journal.")
    return status


def _run_role(role: str, bundle: Path, flags: list[str]) -> int:
    if role == "agent":
        return cli.main([role, str(bundle), *flags])
    with tempfile.TemporaryDirectory() as scratch:
        outbox = Outbox(layout.RESULTS, layout.OWNER)
        outbox.retire(_outputs(flags))
        with contextlib.chdir(scratch):
            status = cli.main([role, str(bundle), *flags])
        for name in (names := outbox.deliver(Path(scratch))):
            print(f"Wrote {layout.RESULTS.name}/{name}")
    if layout.RESULT not in names:
        print(f"The run failed with status {status}, and wrote no {layout.RESULTS.name}/{layout.RESULT}")
    return status


def _outputs(flags: list[str]) -> list[str]:
    return [layout.RESULT, *(flag.removeprefix(TRACE_FLAG) for flag in flags if flag.startswith(TRACE_FLAG))]


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
