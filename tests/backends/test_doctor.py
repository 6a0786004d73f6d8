"""`deeds doctor` tells a sound back end from a faulty one."""

import numpy as np
import pytest

from deeds.agents.backends import cpu
from deeds.agents.backends.checkup import random_table
from deeds.agents.backends.dense.table import Table
from deeds.launcher.cli import main
from deeds.launcher.commands import doctor


@pytest.fixture
def one_small_job(monkeypatch):
    table = random_table((9,), 0)
    jobs = {"dense join": lambda backend: [backend.join_tables(table, table, table.box).values]}
    monkeypatch.setattr(doctor, "sample_jobs", lambda: jobs)


@pytest.mark.skipif(cpu.NATIVE is None, reason="the C kernels were not built")
def test_every_kernel_is_checked(capsys):
    assert main(["doctor"]) == 0
    shown = capsys.readouterr().out
    assert len([line for line in shown.splitlines() if "native" in line and "identical" in line]) == 8
    assert all(word in shown for word in ("cuda", "--memory-mb", "open files"))


def test_gpus_are_listed_and_checked(cupy, one_small_job, capsys):
    assert main(["doctor"]) == 0
    assert "GPU 2: Emulated, sm_75, 8,192 MB" in capsys.readouterr().out
    assert cupy.launches


def test_one_wrong_bit_fails(cupy, one_small_job, monkeypatch, capsys):
    def join_tables(_, *job):
        table = cpu.NUMPY.join_tables(*job)
        return Table(table.box, np.nextafter(table.values, 0))

    monkeypatch.setattr("deeds.agents.backends.dense.cuda.join_tables", join_tables)
    assert main(["doctor"]) == 1
    assert "cuda DIFFERS" in capsys.readouterr().out
