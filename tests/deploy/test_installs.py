"""Each way of installing, and the README, as a newcomer would follow them."""

import json
import os
import re
import shutil

import pytest

from tests.deploy.system import environment_with, run

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]
RUN_ELSEWHERE = ("make test", "docker compose up", "docker-compose up")
"""The first is what runs this test, and test_containers.py runs the others."""


@pytest.fixture
def checkout(clone, tmp_path):
    return shutil.copytree(clone, tmp_path / "checkout")


def back_ends_that_solve(deeds, system, folder):
    run(deeds, "solve", system, "--out", "result.json", cwd=folder)
    run(deeds, "verify", system, "result.json", cwd=folder)
    return {agent["backend"] for agent in json.loads((folder / "result.json").read_text())["agents"]}


def test_from_the_sdist_and_its_wheel(installed, tmp_path):
    assert back_ends_that_solve(installed, "ieee30", tmp_path) == {"native"}


def test_from_a_git_url_without_a_compiler_numpy_stands_in(checkout, tmp_path):
    author = ("-c", "user.name=Test", "-c", "user.email=test@example.org")
    for words in (("init",), ("add", "."), (*author, "commit", "--message", "Snapshot")):
        run("git", *words, cwd=checkout)
    env = os.environ | {"CC": "no-such-compiler"}
    deeds = environment_with(f"git+{checkout.as_uri()}", tmp_path / "environment", env=env)
    assert back_ends_that_solve(deeds, "ieee14", tmp_path) == {"numpy"}


def test_the_readmes_commands_in_a_fresh_clone(checkout):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (checkout / "README.md").read_text("utf-8"), re.DOTALL)
    env = os.environ | {"PATH": f"{checkout}/.venv/bin{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for language, text in blocks:
        commands = [line for line in text.splitlines() if not line.startswith(RUN_ELSEWHERE)]
        words = ("bash", "-ec", "\n".join(commands)) if language == "sh" else ("python", "-c", text)
        printed += run(*words, cwd=checkout, env=env)
    assert "30 on 1 host, back end native" in printed
    assert "result.json is valid" in printed
    assert (checkout / "report.html").stat().st_size > 0
