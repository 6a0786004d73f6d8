"""The CUDA kernels, through the real launch code: emulated on the CPU, and on a GPU where there is one."""

import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from deeds.agents.backends import cpu
from deeds.agents.backends.checkup import identical, iteration
from deeds.agents.backends.choice import lack
from deeds.agents.backends.cuda import device
from deeds.agents.backends.cuda.backend import CudaBackend
from deeds.agents.backends.dense import cuda as dense
from deeds.agents.backends.dense import reference as dense_numpy
from deeds.agents.backends.dense.table import Table
from deeds.agents.backends.newton import cuda as newton
from deeds.agents.backends.newton import reference as newton_numpy
from deeds.agents.backends.rows import cuda as rows
from deeds.agents.backends.rows import reference as rows_numpy
from tests.agents.test_row_join import random_join
from tests.agents.test_step_tables import random_guided_join
from tests.agents.test_subproblem import random_port
from tests.backends.cases import assert_same_bits, random_dense_join, random_fill
from tests.backends.fake_cupy import Emulator, FakeCupy

seeds = st.integers(0, 2**32)
few = settings(
    max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow]
)
ROOMY, CRAMPED = 2**26, 6000


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    if request.param == "emulated":
        request.getfixturevalue("cupy")
    elif reason := lack("cuda"):
        pytest.skip(reason)
    return device.Device(0)


def check_fill(gpu, seed):
    job = random_fill(seed, 70)
    assert_same_bits(dense.fill_table(gpu, *job), dense_numpy.fill_table(*job))


def check_dense_join(gpu, seed):
    job = random_dense_join(seed, 150)
    assert_same_bits(dense.join_tables(gpu, *job), dense_numpy.join_tables(*job))


def check_row_join(gpu, seed):
    job = random_join(seed, 90)
    np.testing.assert_array_equal(rows.join_rows(gpu, *job), rows_numpy.join_rows(*job))


def check_newton_step(gpu, seed):
    names = "linearise", "predict", "correct"
    backend = SimpleNamespace(
        **{name: partial(newton.run, getattr(newton_numpy, name), gpu) for name in names}
    )
    assert identical(iteration(backend, *random_port(seed)), iteration(cpu.NUMPY, *random_port(seed)))


def check_large_shapes(gpu):
    """More right rows, and more columns, than one tile of shared memory holds."""
    rng = np.random.default_rng(0)
    left, right = (Table.at([0, 0], rng.normal(size=(70, 2))) for _ in "lr")
    box = Table.at([68, 0], np.empty((2, 3))).box
    assert_same_bits(dense.join_tables(gpu, left, right, box), dense_numpy.join_tables(left, right, box))
    sides = [
        rows.Rows(rng.normal(size=20), *rng.normal(size=(2, 19, 20)), np.arange(20, dtype=np.uint64))
        for _ in "lr"
    ]
    job = *sides, np.full(19, -3.0), np.full(19, np.inf), 9
    np.testing.assert_array_equal(rows.join_rows(gpu, *job), rows_numpy.join_rows(*job))


def test_the_guided_join_gives_the_same_bits_as_numpy(gpu, monkeypatch):
    monkeypatch.setattr(device, "Device", lambda slot: gpu)
    backend = CudaBackend(cpu.NUMPY, 0, always=True)
    for job in (random_guided_join(seed, 90) for seed in range(6)):
        assert identical(backend.join_guided(*job), cpu.NUMPY.join_guided(*job))
    assert backend.name == "cuda"


def test_a_port_of_more_devices_and_steps_than_a_block_has_threads(gpu, monkeypatch):
    monkeypatch.setattr(device, "Device", lambda slot: gpu)
    backend = CudaBackend(cpu.NUMPY, 0, always=True)
    for size in ({"devices": 200}, {"horizon": 70}):
        ours, theirs = (iteration(b, *random_port(1, **size)) for b in (backend, cpu.NUMPY))
        assert identical(ours, theirs)
    assert backend.name == "cuda"


@pytest.mark.parametrize("launch", [2, 5, 9])
def test_a_fault_within_a_newton_step_leaves_the_port_for_the_cpu(cupy, monkeypatch, launch):
    monkeypatch.setattr(CudaBackend, "_give_up", lambda *_: None)
    cupy.faulty_launch = launch
    backend = CudaBackend(cpu.NUMPY, 0, always=True)
    assert identical(iteration(backend, *random_port(1)), iteration(cpu.NUMPY, *random_port(1)))
    assert len(cupy.launches) == launch


CHECKS = [check_fill, check_dense_join, check_row_join, check_newton_step]


@pytest.mark.parametrize("check", CHECKS)
@few
@given(seed=seeds, budget=st.sampled_from([ROOMY, CRAMPED]))
def test_a_kernel_gives_the_same_bits_as_numpy(gpu, check, seed, budget):
    gpu.budget_bytes = budget
    check(gpu, seed)


def test_shapes_past_one_tile(gpu):
    check_large_shapes(gpu)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("seed", range(6))
def test_a_job_cut_into_many_launches_gives_the_same_bits(gpu, monkeypatch, check, seed):
    monkeypatch.setattr(device, "MOST_STEPS", 200)
    monkeypatch.setattr(dense, "MOST_THREAD_STEPS", 70)
    check(gpu, seed)


@pytest.mark.parametrize(
    ("left", "right", "out"), [((10**5,),) * 3, ((10**6,), (10**6,), (1,)), ((300, 300, 1),) * 3]
)
def test_no_launch_of_a_large_join_passes_the_cap(cupy, emulator, monkeypatch, left, right, out):
    parts = []
    monkeypatch.setattr(emulator, "launch", lambda name, grid, block, args: parts.append((*grid, *args[-3:])))
    left, right, out = (Table.at([0] * len(shape), np.zeros(shape)) for shape in (left, right, out))
    dense.join_tables(device.Device(0), left, right, out.box)
    work = [blocks * (end - begin) for blocks, begin, end, _ in parts]
    assert max(work) <= device.MOST_STEPS
    assert max(end - begin for _, begin, end, _ in parts) <= dense.MOST_THREAD_STEPS
    length = out.box.shape[-1]
    assert sum(work) == out.box.size // length * -(-length // device.THREADS) * right.box.size


def test_chunks_keep_within_the_budget(cupy):
    gpu, rng = device.Device(0), np.random.default_rng(0)
    gpu.budget_bytes = 2000
    job = Table.at([0, 0], np.empty((20, 20))).box, list(rng.normal(size=(2, 20))), 9, 9
    table = dense.fill_table(gpu, *job)
    assert_same_bits(table, dense_numpy.fill_table(*job))
    job = table, Table.at([0, 0], rng.normal(size=(2, 3))), table.box
    assert_same_bits(dense.join_tables(gpu, *job), dense_numpy.join_tables(*job))
    side = rows.Rows(rng.normal(size=20), *rng.normal(size=(2, 1, 20)), np.arange(20, dtype=np.uint64))
    job = side, side, np.zeros(1), np.ones(1), 9
    np.testing.assert_array_equal(rows.join_rows(gpu, *job), rows_numpy.join_rows(*job))
    assert all(cupy.launches.count(kernel) > 1 for kernel in ("fill_table", "join_tables", "join_rows"))
    assert cupy.peak_bytes <= gpu.budget_bytes


def test_tables_stay_on_the_device_between_joins_until_room_is_needed(cupy):
    gpu, box, gains = device.Device(0), Table.at([0], np.empty(100)).box, [np.sin(np.arange(100.0))]
    unit = dense.fill_table(gpu, box, gains, 1, 1)
    cupy.uploads.clear()
    twice = dense.join_tables(gpu, unit, unit, box + box)
    thrice = dense.join_tables(gpu, twice, unit, box)
    assert cupy.uploads == [32, 32], "only the two layouts go to the device"
    gpu.budget_bytes = 8 * 310
    again = dense.join_tables(gpu, unit, unit, box)
    assert (twice.cells, thrice.cells) == (None, None)
    assert cupy.used_bytes <= gpu.budget_bytes
    assert_same_bits(thrice, dense_numpy.join_tables(twice, unit, box))
    assert_same_bits(again, twice.part(box))


def run_sanitized(folder, monkeypatch, sanitizer, source=None):
    with Emulator(folder, f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all", source=source) as emulator:
        monkeypatch.setattr(device, "load_cupy", lambda: FakeCupy(emulator))
        gpu = device.Device(0)
        check_large_shapes(gpu)
        for seed in range(4):
            for check in CHECKS:
                check(gpu, seed)
        monkeypatch.setattr(device, "MOST_STEPS", 200)
        monkeypatch.setattr(dense, "MOST_THREAD_STEPS", 70)
        check_large_shapes(gpu)


@pytest.mark.system
@pytest.mark.parametrize("sanitizer", ["thread", "address,undefined"])
def test_the_kernels_are_clean_under_a_sanitizer(tmp_path, monkeypatch, sanitizer):
    run_sanitized(tmp_path, monkeypatch, sanitizer)


@pytest.mark.system
def test_the_thread_sanitizer_finds_a_missing_barrier(tmp_path, monkeypatch):
    source = "".join(device.source().rsplit("__syncthreads();", 1))
    with pytest.raises(RuntimeError, match="data race"):
        run_sanitized(tmp_path, monkeypatch, "thread", source)


@pytest.mark.system
@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_86", "sm_87", "sm_89", "sm_90"])
def test_nvrtc_compiles_every_kernel_without_spills(architecture):
    nvrtc = pytest.importorskip("cupy.cuda").nvrtc
    program = nvrtc.createProgram(device.source(), "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [f"-arch={architecture}", "--ptxas-options=-v", *device.OPTIONS])
        log, binary, assembly = nvrtc.getProgramLog(program), nvrtc.getCUBIN(program), nvrtc.getPTX(program)
    finally:
        nvrtc.destroyProgram(program)
    used = re.findall(
        r"properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes", log
    )
    assert sorted(used) == [(name, "0", "0", "0") for name in sorted(device.KERNELS)]
    assert binary.startswith(b"\x7fELF")
    assert b"fma.rn.f64" not in assembly
