"""The promise that a program written against a release keeps working."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.compatibility.interface import arguments, public, public_names

OLD = Path(__file__).parents[1] / "data" / "release-0.1.0"
NEW_DEFAULTS = {
    ("compose", "--log-level"): "the broker logs its progress, or a long run would be silent",
    ("baseline", "--time-limit"): "a MILP still gets 120 s, and only the new LPs and QPs have no limit",
}


def released(part):
    return [
        pytest.param(name, old, id=f"{path.parent.name}-{name}")
        for path in sorted(OLD.parent.glob("release-*/interface.json"))
        for name, old in json.loads(path.read_text())[part].items()
    ]


@pytest.mark.parametrize(("name", "old"), released("names"))
def test_a_public_name_takes_what_it_took(name, old):
    new = public(public_names()[name])
    for part in ("members", "bases"):
        assert set(old.get(part, ())) <= set(new.get(part, ()))
    for method, before in old["calls"].items():
        now = {p["name"]: p | {"position": i} for i, p in enumerate(new["calls"][method])}
        for position, parameter in enumerate(before):
            kept = now.pop(parameter["name"])
            assert parameter["default"] in (None, kept["default"])
            if parameter["kind"] != "KEYWORD_ONLY":
                assert (kept["kind"], kept["position"]) == (parameter["kind"], position)
        assert all(added["default"] or added["kind"].startswith("VAR_") for added in now.values())


@pytest.mark.parametrize(("command", "old"), released("commands"))
def test_a_command_takes_what_it_took(command, old):
    new = arguments(command)
    assert [a["nargs"] for a in old if not a["flags"]] == [a["nargs"] for a in new if not a["flags"]]
    was, now = ({flag: a for a in actions for flag in a["flags"]} for actions in (old, new))
    for flag, before in was.items():
        assert now[flag]["nargs"] == before["nargs"], flag
        assert now[flag]["default"] == before["default"] or (command, flag) in NEW_DEFAULTS, flag
        assert now[flag]["choices"] is None or set(before["choices"]) <= set(now[flag]["choices"]), flag
    assert all(was[flag]["required"] for flag in now if now[flag]["required"])


def test_a_program_prints_what_it_printed(tmp_path):
    printed = subprocess.check_output(
        [sys.executable, "-P", Path(__file__).with_name("program.py")], cwd=tmp_path
    )
    assert printed.decode().splitlines() == (OLD / "program.txt").read_text().splitlines()
