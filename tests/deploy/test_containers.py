"""Real containers, from a base image and wheels made here."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess

import pytest

from benchmarks import live_jobs
from deeds import Owner
from tests.algorithm.packages import RING
from tests.deploy.images import base_image, compose_v2, gather_wheels
from tests.deploy.system import COMPILE_WITH_CUPY, DAY, assert_same, run
from tests.runs import eventually

pytestmark = [pytest.mark.system, pytest.mark.timeout(1800)]

USER = 4242
V1 = ["docker-compose"]


class Project:
    def __init__(self, compose, folder, environment):
        self.folder, self._name = folder, f"deedstest{secrets.token_hex(4)}"
        self._compose, self._environment = [*compose, "--project-name", self._name], environment

    def __call__(self, *words):
        return run(*self._compose, *words, cwd=self.folder, env=self._environment, stdin=subprocess.DEVNULL)

    def containers(self):
        ids = run("docker", "ps", "-aq", "--filter", f"label=com.docker.compose.project={self._name}").split()
        found = json.loads(run("docker", "inspect", *ids))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def statuses(self):
        states = {name: each["State"] for name, each in self.containers().items()}
        return {name: s["ExitCode"] if s["Status"] == "exited" else s["Status"] for name, s in states.items()}


@pytest.fixture(scope="module")
def wheels(wheel, tmp_path_factory):
    base_image()
    return gather_wheels(tmp_path_factory.mktemp("wheels"), wheel)


@pytest.fixture(scope="module")
def project():
    """Opens a folder as a Compose project. Those that name the same image share it."""
    tag, images = secrets.token_hex(4), set()

    @contextlib.contextmanager
    def opened(compose, folder, image="deeds-test"):
        images.add(image := f"{image}:{tag}")
        names = {"DEEDS_BASE_IMAGE": base_image(), "DEEDS_IMAGE": image, "DOCKER_BUILDKIT": "0"}
        compose = Project(compose, folder, os.environ | names)
        compose.image = image
        try:
            yield compose
        finally:
            compose("down", "--volumes", "--remove-orphans", "--timeout", "1")

    yield opened
    subprocess.run(["docker", "rmi", *images], capture_output=True, check=False)


@pytest.fixture(scope="module")
def v2(tmp_path_factory):
    return compose_v2(tmp_path_factory.mktemp("v2"))


@pytest.fixture(scope="module")
def fresh(project, v2, clone, wheels, tmp_path_factory):
    """A clone that belongs to an ordinary user with a strict umask, after the `up` that builds the image."""
    folder = tmp_path_factory.mktemp("fresh") / "deeds"
    shutil.copytree(clone, folder)
    shutil.copytree(wheels, folder / "wheels")
    (folder / "api/edited.py").write_text("print('newer than the wheel')")
    run("chown", "-R", f"{USER}:{USER}", folder)
    run("chmod", "-R", "go=", folder)
    with project(v2, folder) as compose:
        compose.output = compose("up")
        yield compose


def look_inside(compose, service, script):
    return compose("run", "--rm", "--no-deps", "-T", "--entrypoint", "sh", service, "-c", script)


def test_a_fresh_clone_gives_the_local_schedule_and_stops(fresh, local_ieee14, installed):
    out = fresh.folder / "results/result.json"
    result = assert_same(out, local_ieee14)
    assert f"{result['welfare']:,.2f}" in fresh.output
    assert fresh.output.count("joined") == 14
    assert [(row["host"], row["backend"]) for row in result["agents"]] == [
        (f"bus-{bus}", "native") for bus in range(1, 15)
    ]
    assert list(fresh.statuses().values()) == [0] * 16
    assert out.stat().st_uid == out.parent.stat().st_uid == USER
    run(installed, "verify", "ieee14", out)


def test_no_container_is_root_and_a_bus_has_only_its_own(fresh):
    containers = fresh.containers()
    assert {each["Config"]["User"] for each in containers.values()} == {"10001:10001"}
    for bus in range(1, 15):
        (mount,) = containers[f"bus-{bus}"]["Mounts"]
        assert mount["Name"].endswith(f"_bus-{bus}")
    script = """id -u; grep CapBnd /proc/self/status; cat /bundle/*.json
    find / -xdev -name '*.json' -exec grep -lE 'deeds-(problem|bus|broker)/' {} + 2>/dev/null; true"""
    seen = look_inside(fresh, "bus-2", script)
    before, _, rest = seen.partition("{")
    bundle, end = json.JSONDecoder().raw_decode("{" + rest)
    assert before.split()[-3:] == ["10001", "CapBnd:", "0" * 16]
    own = bundle["own"]
    assert {unit["bus"] for unit in (*own["generators"], *own["loads"])} == {2}
    assert ".json" not in rest[end:]


def test_the_image_has_an_edit_that_its_wheel_lacks(fresh):
    assert "newer than the wheel" in look_inside(fresh, "bus-1", "python3 -m deeds.edited")


def test_a_second_run_has_new_keys_and_the_same_schedule(fresh, local_ieee14):
    def key():
        return look_inside(fresh, "bus-1", "grep secret_key /bundle/bundle.json").partition("secret_key")[2][
            :44
        ]

    first = key()
    shutil.rmtree(fresh.folder / "results")
    fresh("up")
    assert key() != first
    assert_same(fresh.folder / "results/result.json", local_ieee14)
    assert (fresh.folder / "results").stat().st_uid == USER


def test_a_failed_run_leaves_no_result_that_looks_current(fresh):
    problem, results = fresh.folder / "compose/problem.json", fresh.folder / "results"
    last = (results / "result.json").read_bytes()
    problem.write_text("{")
    with pytest.raises(AssertionError, match=r"problem\.json"):
        fresh("run", "--rm", "-T", "split")
    assert {file.name: file.read_bytes() for file in results.iterdir()} == {"previous-result.json": last}
    assert results.stat().st_uid == USER


@pytest.mark.usefixtures("fresh")
def test_v2_runs_a_day_with_a_battery_and_outlives_a_killed_bus(project, v2, installed, local_day, tmp_path):
    run(installed, "compose", DAY, "--trace", "a $b.csv", "--log-level", "info", cwd=tmp_path)
    expected, results = local_day, tmp_path / "deployment/results"
    with project(v2, results.parent) as compose:
        assert "Wrote results/result.json" in compose("up", "--no-build")
        assert_same(results / "result.json", expected, results / "a $b.csv")
        assert set(compose.statuses().values()) == {0}

        # With one bus held back, the kill cannot come too late.
        compose("up", "--no-build", "--detach", "bus-1", "bus-2", "bus-3", "bus-4")
        bus = compose.containers()["bus-2"]
        since = ("docker", "logs", "--since", bus["State"]["StartedAt"], bus["Id"])
        eventually(lambda: "solving" in run(*since))
        eventually(lambda: not (results / "result.json").exists())
        os.kill(bus["State"]["Pid"], 9)
        compose("up", "--no-build", "--no-deps", "--detach", "bus-5")
        eventually(lambda: set(compose.statuses().values()) == {0})
        result = assert_same(results / "result.json", expected, results / "a $b.csv")
        assert result["recoveries"] == [{"cause": "agent restarted", "bus": 2}]
        run(installed, "verify", DAY, results / "result.json")

        compose("down", "--volumes", "--timeout", "1")
        run(installed, "compose", DAY, "--processes", "2", cwd=tmp_path)
        compose("up", "--no-build")
        result = assert_same(results / "result.json", expected)
        assert {row["host"] for row in result["agents"]} == {"area-1", "area-2"}
        assert list(compose.statuses().values()) == [0] * 4


@pytest.mark.usefixtures("fresh")
def test_a_live_run_takes_an_owners_update_and_resumes_from_its_volume(project, v2, installed, tmp_path):
    words = [*live_jobs.written(tmp_path), "--lookahead", "4", "--apply", "2", "--feeds", "feeds"]
    run(installed, "compose", *words, "--period", "1000", "--timeout", "600", cwd=tmp_path)
    folder = tmp_path / "deployment"
    with project(v2, folder) as compose:
        compose("up", "--no-build", "--detach")
        first = Owner(folder / "feeds/bus-1").wait(1, timeout=600)
        mounts = {
            name: [m["Destination"] for m in each["Mounts"]] for name, each in compose.containers().items()
        }
        seen = {name: [path for path in paths if "feeds" in path] for name, paths in mounts.items()}
        assert seen == {"split": [], "broker": []} | {
            f"bus-{bus}": [f"/feeds/bus-{bus}"] for bus in range(1, 5)
        }
        compose("kill")

        Owner(folder / "feeds/bus-4").update("village", step=8, forecast=[3])
        run(installed, "compose", *words, cwd=tmp_path)
        assert "resuming after step 2" in compose("up", "--no-build")
        assert set(compose.statuses().values()) == {0}
    result = json.loads((folder / "results/result.json").read_text())
    assert result["schedule"]["generators"]["coal"][:2] == first["generators"]["coal"]
    assert result["schedule"]["loads"]["village"][6:] == [8, 3]
    assert [(r["cause"], r["cycle"]) for r in result["recoveries"]] == [("broker restarted", 2)]
    run(
        installed,
        "verify",
        words[0],
        folder / "results/result.json",
        *words[1:5],
        "--feeds",
        folder / "feeds",
    )


@pytest.mark.usefixtures("fresh")
def test_v1_runs_a_stored_deployment_and_then_one_without_a_schedule(project, installed, data, tmp_path):
    problem = {
        "format": "deeds-problem/1",
        "horizon": 1,
        "buses": [1, 2],
        "lines": [{"id": "l", "from": 1, "to": 2, "reactance": 0.1, "limit": 5}],
        "generators": [{"id": "g", "bus": 1, "p_min": 0, "p_max": 20, "linear": 1}],
        "loads": [{"id": "d", "bus": 2, "forecast": 10}],
    }
    (tmp_path / "short.json").write_text(json.dumps(problem))
    folder = shutil.copytree(data / "formats/deployment-1", tmp_path / "deployment")
    with project(V1, folder) as compose:
        compose("up")
        run(installed, "verify", folder / "compose/problem.json", folder / "results/result.json")

        run(installed, "compose", "short.json", "--timeout", "3600", cwd=tmp_path)
        compose("up", "--remove-orphans")
        # A verdict is no reason to restart.
        eventually(lambda: compose.statuses() == {"split": 0, "broker": 3, "bus-1": 0, "bus-2": 0})
        assert json.loads((folder / "results/result.json").read_text())["status"] == "infeasible"
        assert json.loads((folder / "results/previous-result.json").read_text())["schedule"]


def test_an_installed_algorithm_gets_into_the_image(project, v2, installed, wheels, tutorial, tmp_path):
    flags = "--algorithm", "lambda-iteration", "--option", "halvings=9", "--processes", "2"
    run(installed, "compose", RING, *flags, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tutorial)})
    shutil.copytree(wheels, (folder := tmp_path / "deployment") / "wheels")
    with project(v2, folder, image="deeds-test-tutorial") as compose:
        compose("up")
    result = json.loads((folder / "results/result.json").read_text())
    assert (result["algorithm"], len(result["history"])) == ("lambda-iteration", 9)
    run(installed, "verify", RING, folder / "results/result.json")


def test_the_gpu_image_builds_from_source_and_compiles_the_kernels(project, installed, wheel, tmp_path):
    run(installed, "compose", "ieee5", "--gpus", cwd=tmp_path)
    folder = tmp_path / "deployment"
    with project(V1, folder, image="deeds-test-cuda") as compose:
        (gather_wheels(folder / "wheels", f"{wheel}[cuda]", "setuptools") / wheel.name).unlink()
        compose("build")
        confined = ("--read-only", "--tmpfs=/tmp", "--cap-drop=ALL", "--network=none", "--entrypoint=python3")
        said = run(
            "docker", "run", "--rm", "-i", *confined, compose.image, "-", input=COMPILE_WITH_CUPY.read_text()
        )
    assert "compiled the kernels" in said
