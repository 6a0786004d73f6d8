"""However a local run ends, it leaves no process and no file behind."""

import contextlib
import json
import os
import re
import signal
import sys
from pathlib import Path

import pytest

from tests.runs import PATIENCE_S, eventually, is_alive, started

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
SECRET = "a generator that only bus 1 knows"


def children_of(pid):
    found = {}
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with contextlib.suppress(OSError):
            found[Path(f"/proc/{child}/comm").read_text().strip().removeprefix("deeds-")] = int(child)
    return found


@pytest.fixture
def endless(data, tmp_path, tmp_path_factory):
    """A solve that would go on for hours, and its processes by name."""
    problem, ring = (
        tmp_path_factory.mktemp("problem") / "ring.json",
        json.loads((data / "ring4.json").read_text()),
    )
    next(unit for unit in ring["generators"] if unit["bus"] == 1)["id"] = SECRET
    problem.write_text(json.dumps(ring))

    @contextlib.contextmanager
    def start(*flags, method="fork"):
        environment = os.environ | {"TMPDIR": str(tmp_path), "DEEDS_START": method}
        slowly = "--algorithm", "r-deeds", "--iterations", 10**7, "--out", tmp_path / "result.json"
        with started("solve", problem, *slowly, *flags, env=environment, process_group=0) as solve:
            (supervisor,) = eventually(lambda: children_of(solve.pid)).values()
            eventually(
                lambda: children_of(supervisor).keys() == {"broker", "bus-1", "bus-2", "bus-3", "bus-4"}
            )
            pids = children_of(supervisor) | {"supervisor": supervisor}
            yield solve, pids
            solve.wait(PATIENCE_S)
            eventually(lambda: not any(map(is_alive, pids.values())))
        assert list(tmp_path.iterdir()) == []

    return start


@pytest.mark.system
def test_no_process_holds_another_buss_units_in_its_memory(endless):
    def holds(pid, text):
        maps = Path(f"/proc/{pid}/maps").read_text()
        with Path(f"/proc/{pid}/mem").open("rb", buffering=0) as memory:
            for start, end in re.findall(r"^(\w+)-(\w+) rw-p", maps, re.MULTILINE):
                with contextlib.suppress(OSError):
                    if text in os.pread(memory.fileno(), int(end, 16) - int(start, 16), int(start, 16)):
                        return True
        return False

    with endless() as (solve, pids):
        eventually(lambda: holds(pids["bus-1"], SECRET.encode()))
        assert [name for name, pid in pids.items() if holds(pid, SECRET.encode())] == ["bus-1"]
        solve.terminate()


def test_ctrl_c(endless):
    with endless() as (solve, _):
        os.killpg(solve.pid, signal.SIGINT)
        assert solve.communicate(timeout=PATIENCE_S) == ("", "interrupted\n")
        assert solve.returncode == 130


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_the_launchers_own_sigkill(endless, method):
    with endless(method=method) as (solve, _):
        solve.kill()
        assert solve.wait() == -signal.SIGKILL


def test_the_supervisors_sigkill(endless):
    with endless() as (solve, pids):
        os.kill(pids["supervisor"], signal.SIGKILL)
        assert "supervisor" in solve.communicate(timeout=PATIENCE_S)[1]
        assert solve.returncode == 4


def test_a_death_without_restarts_names_the_bus(endless):
    with endless("--restarts", 0) as (solve, pids):
        os.kill(pids["bus-3"], signal.SIGKILL)
        assert "error: bus 3 died (killed by signal 9)" in solve.communicate(timeout=PATIENCE_S)[1]
        assert solve.returncode == 4


def test_restarts_are_bounded(endless):
    with endless("--restarts", 1) as (solve, pids):
        first = pids["bus-3"]
        os.kill(first, signal.SIGKILL)
        eventually(lambda: children_of(pids["supervisor"]).get("bus-3", first) != first)
        os.kill(children_of(pids["supervisor"])["bus-3"], signal.SIGTERM)
        assert "bus 3 died (killed by signal 15) after 1 restart" in solve.communicate(timeout=PATIENCE_S)[1]
        assert solve.returncode == 4


@pytest.mark.parametrize(("frozen", "named"), [("bus-2", "bus 2"), ("broker", "the broker")])
def test_a_frozen_process_is_named_after_the_timeout(endless, frozen, named):
    with endless("--timeout", 2) as (solve, pids):
        os.kill(pids[frozen], signal.SIGSTOP)
        assert f"error: {named} " in solve.communicate(timeout=PATIENCE_S)[1].splitlines()[-1]
        assert solve.returncode == 4
