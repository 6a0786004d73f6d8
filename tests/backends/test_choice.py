"""Which back end an agent gets, and when it turns to a GPU."""

import itertools

import numpy as np
import pytest

from deeds.agents.backends import choice, cpu
from deeds.agents.backends.choice import choose_backend, require_backend
from deeds.agents.backends.cuda import backend as policy
from deeds.agents.backends.cuda import device
from deeds.agents.backends.dense.table import Table
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from tests import in_process
from tests.backends.cases import assert_same_bits

CPU_NAME = "native" if cpu.NATIVE else "numpy"


def join(backend, length=20):
    table = Table.at([0], np.cos(np.arange(length)))
    job = table, table, table.box + table.box
    assert_same_bits(backend.join_tables(*job), cpu.NUMPY.join_tables(*job))


def test_without_a_compiler_auto_is_numpy_and_native_says_what_to_install(monkeypatch):
    monkeypatch.setattr(cpu, "NATIVE", None)
    assert choose_backend("auto").name == "numpy"
    with pytest.raises(InputError, match="C compiler"):
        require_backend("native")


@pytest.mark.parametrize("ask", [require_backend, choose_backend])
def test_cuda_without_a_gpu_says_what_to_install(ask):
    if not choice.lack("cuda"):
        pytest.skip("this machine has a GPU")
    with pytest.raises(InputError, match=r"pip install '\.\[cuda\]'|nvidia-smi"):
        ask("cuda")


def test_a_driver_with_no_device_is_refused(monkeypatch):
    monkeypatch.setattr(choice, "_cuda_lack", lambda: None)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(InputError, match="finds no GPU"):
        require_backend("cuda")


def test_auto_opens_a_gpu_only_once_large_joins_add_up(cupy, monkeypatch):
    monkeypatch.setattr(policy, "LARGE", 400)
    monkeypatch.setattr(policy, "OPENING", 1000)
    backend = choose_backend("auto")
    for length in (19, 19, 19, 20, 20):
        join(backend, length)
    assert (cupy.opened, backend.name) == ([], CPU_NAME)
    for length in (20, 19, 20):
        join(backend, length)
    assert (cupy.opened, len(cupy.launches), backend.name) == ([0], 2, f"{CPU_NAME}+cuda")


def test_a_run_with_small_tables_opens_no_context(cupy):
    in_process.run_in_process(load("ieee14"), algorithm="r-deeds", window=2)
    assert cupy.opened == []


def test_agents_spread_over_the_gpus(cupy):
    for slot in range(5):
        join(choose_backend("cuda", slot))
    assert cupy.opened == [0, 1, 2, 0, 1]


def test_out_of_memory_falls_back_with_a_log_line_and_frees_the_device(cupy, capsys):
    backend = choose_backend("cuda")
    held = backend.fill_table(Table.at([0], np.empty(3)).box, [np.arange(3.0)], 1, 1)
    cupy.limit = 100
    join(backend)
    join(backend)
    assert capsys.readouterr().err.count("the GPU is out of memory") == 1
    assert (cupy.launches, cupy.used_bytes, backend.name) == (["fill_table"], 0, f"{CPU_NAME}+cuda")
    assert held.values.tolist() == [0, 1, 2]


def test_a_broken_gpu_stops_cuda_but_not_auto(cupy, monkeypatch, capsys):
    def fail(**_):
        raise RuntimeError("libnvrtc.so.12: cannot open shared object file")

    cupy.RawModule = fail
    with pytest.raises(InputError, match=r"libnvrtc.*deeds doctor"):
        join(choose_backend("cuda"))
    monkeypatch.setattr(policy, "LARGE", 0)
    monkeypatch.setattr(policy, "OPENING", 0)
    join(choose_backend("auto"))
    assert "the GPU failed" in capsys.readouterr().err


@pytest.mark.parametrize("faulty_launch", [1, 2, 3])
def test_a_kernel_fault_loses_no_table(cupy, monkeypatch, capsys, faulty_launch):
    def chain(backend):
        unit = backend.fill_table(Table.at([0], np.empty(9)).box, [np.sin(np.arange(9.0))], 1, 1)
        twice = backend.join_tables(unit, unit, unit.box + unit.box)
        return unit, twice, backend.join_tables(twice, unit, twice.box)

    monkeypatch.setattr(policy, "LARGE", 0)
    monkeypatch.setattr(policy, "OPENING", 0)
    cupy.faulty_launch = faulty_launch
    for ours, expected in zip(chain(choose_backend("auto")), chain(cpu.NUMPY), strict=True):
        assert_same_bits(ours, expected)
    assert capsys.readouterr().err.count("the GPU failed") == 1
    cupy.launches.clear()
    with pytest.raises(InputError, match="timed out"):
        chain(choose_backend("cuda"))


def test_the_budget_comes_from_the_environment(cupy, monkeypatch):
    monkeypatch.setenv(device.BUDGET_VARIABLE, "3")
    join(choose_backend("cuda"))
    assert cupy.limit == 3 * 2**20
    monkeypatch.setenv(device.BUDGET_VARIABLE, "lots")
    with pytest.raises(InputError, match=device.BUDGET_VARIABLE):
        require_backend("auto")


@pytest.mark.parametrize("algorithm", ["deeds", "r-deeds", "p-deeds"])
def test_a_run_may_mix_back_ends(cupy, monkeypatch, data, algorithm):
    problem, options = load(data / "ring4.json"), {"algorithm": algorithm, "window": 2, "iterations": 3}
    expected = in_process.run_in_process(problem, backend="numpy", **options)
    names = itertools.cycle(["cuda", "numpy", CPU_NAME, "cuda"])
    monkeypatch.setattr("deeds.launcher.in_process.choose_backend", lambda _: choose_backend(next(names)))
    mixed = in_process.run_in_process(problem, **options)
    assert cupy.launches
    assert {report.backend for report in mixed.reports.values()} == {"cuda", "numpy", CPU_NAME}
    assert (mixed.schedule, mixed.verdict.welfare) == (expected.schedule, expected.verdict.welfare)
