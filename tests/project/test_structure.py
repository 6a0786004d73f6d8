"""The rules that keep the folders apart, the agents light, the API stable and the docs linked."""

import ast
import inspect
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import deeds
import deeds.algorithm
from deeds.agents.settings import Settings

ROOT = Path(__file__).parents[2]
MAY_IMPORT = {
    "cases": set(),
    "protocol": set(),
    "broker": {"protocol"},
    "agents": {"cases", "protocol"},
    "analysis": {"cases"},
    "launcher": {"cases", "protocol", "broker", "agents", "analysis"},
}
ADMM = ROOT / "agents/admm"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_below_it(folder):
    paths = (path for path in (ROOT / folder).rglob("*.py") if ADMM not in path.parents)
    names = {name for path in paths for name in imported(path)}
    assert {name.split(".")[1] for name in names if name.startswith("deeds.")} - {folder} <= MAY_IMPORT[
        folder
    ]


def test_admm_is_written_against_the_public_interface_alone():
    public = {f"{m.__name__}.{name}" for m in (deeds, deeds.algorithm) for name in m.__all__}
    names = {name for path in ADMM.rglob("*.py") for name in imported(path) if name.startswith("deeds.")}
    assert {name for name in names if not name.startswith("deeds.agents.admm.")} <= public


def test_an_agent_imports_nothing_heavy():
    script = (
        "import sys, deeds.agents.shell, deeds.agents.priced, deeds.agents.relaxed, deeds.agents.exact;"
        "deeds.agents.algorithms.ALGORITHMS['admm']; print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True)
    heavy = {"networkx", "scipy", "pandas", "cupy", "highspy", "openpyxl", "yaml", "deeds.analysis.flows"}
    assert not heavy & set(modules.stdout.split())


def test_the_public_names_exist_and_are_documented():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(getattr(deeds, name).__name__ == name and f"`{name}" in page for name in deeds.__all__)
    assert not hasattr(deeds, "solve_locally")


def test_the_algorithm_interface_is_documented():
    page = (ROOT / "docs/own-algorithm.md").read_text(encoding="utf-8")
    classes = deeds.algorithm.Algorithm, deeds.algorithm.Outcome, deeds.algorithm.Bus
    members = [name for kind in classes for name in (*vars(kind), *kind.__annotations__) if name[0] != "_"]
    assert [
        n for n in (*deeds.algorithm.__all__, *members) if not re.search(rf"`(yield from )?{n}\b", page)
    ] == []


def test_solve_takes_every_setting_with_its_default():
    parameters = inspect.signature(deeds.solve).parameters
    assert all(
        parameters[field.name].default == field.default
        for field in fields(Settings)
        if field.name != "options"
    )
    assert parameters["options"].default is None


def test_the_python_examples_run_as_a_plain_script(tmp_path):
    codes = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "example.py").write_text("".join(codes), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert float(re.search(r"demand response adds (\S+)", done.stdout)[1]) > 0
    assert "the day costs 1600" in done.stdout, "gas for 10 MWh in the first hour, and 10 in the last"
    assert deeds.verify("ieee14", tmp_path / "ieee14.json") == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
