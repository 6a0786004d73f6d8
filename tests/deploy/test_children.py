"""What Windows needs of spawned children, checked where /proc shows it."""

import sys
from pathlib import Path

import pytest

from deeds.launcher import children
from deeds.launcher.roles import AgentRole
from tests.runs import eventually

WAIT = "import time; from deeds.launcher.environment import exit_with; exit_with(0); time.sleep(600)"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_each_child_watches_a_pipe_of_its_own_and_not_on_standard_input(monkeypatch):
    def pipes(pid):
        eventually(lambda: Path(f"/proc/{pid}/fd/0").resolve() == Path("/dev/null"))
        return {file.resolve().name for file in Path(f"/proc/{pid}/fd").iterdir() if int(file.name) > 2}

    monkeypatch.setattr(children, "python_module", lambda *_: [sys.executable, "-P", "-c", WAIT])
    spawned = children.Spawned(None)
    try:
        first, second = map(pipes, spawned.start([AgentRole(bundle="a"), AgentRole(bundle="b")]))
    finally:
        spawned.end_all()
    own = [[name for name in names if name.startswith("pipe:")] for names in (first - second, second - first)]
    assert list(map(len, own)) == [1, 1]
