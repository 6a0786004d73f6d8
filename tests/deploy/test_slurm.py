"""The batch script of docs/slurm.md, under a real Slurm."""

import os
import re
import subprocess

import pytest

from tests.deploy.slurm import cluster
from tests.deploy.system import ROOT, assert_same

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]


def test_jobs_side_by_side_end_with_their_runs_statuses(installed, local_ieee14, tmp_path_factory, tmp_path):
    page = (ROOT / "docs/slurm.md").read_text("utf-8")
    (tmp_path / "deeds.sbatch").write_text(re.search(r"```sh\n(#!.*?)```", page, re.DOTALL)[1])
    env = os.environ | {"PATH": f"{installed.parent}{os.pathsep}{os.environ['PATH']}"}
    jobs = {
        "deeds.sbatch ieee14": 0,
        "--ntasks=7 deeds.sbatch ieee5 --algorithm deeds --memory-mb 1": 2,
        "--ntasks=1 deeds.sbatch no-such-problem": 2,
    }
    with cluster(tmp_path_factory.mktemp("slurm")) as inside:
        started = [
            subprocess.Popen([*inside, "sbatch", "--wait", *job.split()], cwd=tmp_path, env=env)
            for job in jobs
        ]
        statuses = [job.wait() for job in started]
    said = "".join(file.read_text() for file in tmp_path.glob("slurm-*.out"))
    assert statuses == list(jobs.values()), said
    (out,) = tmp_path.glob("result-*.json")
    assert f"{assert_same(out, local_ieee14)['welfare']:,.2f}" in said
    assert "--memory-mb" in said
    assert "Traceback" not in said
    assert not list(tmp_path.glob("bundles-*"))
