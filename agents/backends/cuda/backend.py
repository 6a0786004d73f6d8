"""The back end that may use a GPU: for every table (`cuda`), or for those large enough to pay (`auto`)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from deeds.agents.backends.cuda import device
from deeds.agents.backends.dense import cuda as dense
from deeds.agents.backends.dense.table import Box, Table
from deeds.agents.backends.interface import Backend, Rows
from deeds.agents.backends.newton import cuda as newton
from deeds.agents.backends.newton import reference as newton_numpy
from deeds.agents.backends.newton.arrays import LANES, Figures, Port
from deeds.agents.backends.rows import cuda as rows
from deeds.agents.backends.step_tables import reference as step_tables_numpy
from deeds.agents.backends.step_tables.arrays import Guide
from deeds.cases.errors import InputError
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.logs import log

T = TypeVar("T")

# Work is counted in pairs of the dense C join, which does about 10^10 a second.
LARGE = 10**8
"""A smaller job would spend its gain on launches and copies."""
OPENING = 10**10
"""Importing CuPy and opening a context take about this long, so large jobs must first add up to it."""
CELL_WORK, COLUMN_WORK, TIED_WORK = 20, 4, 20
"""Of filling a cell, of one column of one pair of rows, and of a tied variable in a column of a response."""


class CudaBackend:
    def __init__(self, cpu: Backend, slot: int, *, always: bool) -> None:
        self._cpu, self._slot, self._always = cpu, slot, always
        self._device: device.Device | None = None
        self._large_work = 0
        self._used = self._given_up = False
        # A trajectory pass is a short chain of small dependent steps, which a GPU cannot speed up.
        self.respond, self.unit_table = cpu.respond, cpu.unit_table

    @property
    def name(self) -> str:
        if self._always and not self._given_up:
            return "cuda"
        return f"{self._cpu.name}+cuda" if self._used else self._cpu.name

    def fill_table(self, box: Box, gains: Sequence[Floats], ramp_up: int, ramp_down: int) -> Table:
        work = CELL_WORK * box.size
        return self._run(work, dense.fill_table, self._cpu.fill_table, box, gains, ramp_up, ramp_down)

    def join_tables(self, left: Table, right: Table, box: Box) -> Table:
        fewest, middle, _ = sorted((left.box.size, right.box.size, box.size))
        return self._run(fewest * middle, dense.join_tables, self._cpu.join_tables, left, right, box)

    def join_rows(self, left: Rows, right: Rows, low: Floats, high: Floats, keep: int) -> tuple[Ints, Ints]:
        work = COLUMN_WORK * len(left.cost) * len(right.cost) * (1 + len(left.deviation) + len(low))
        return self._run(work, rows.join_rows, self._cpu.join_rows, left, right, low, high, keep)

    def join_guided(self, left: Floats, right: Floats, guide: Guide) -> tuple[Floats, Ints]:
        work = COLUMN_WORK * left.shape[1] * right.shape[1] * (1 + len(guide.aim))
        return self._run(work, _join_guided, self._cpu.join_guided, left, right, guide)

    def linearise(self, port: Port, prices: Floats, primal: float, dual: float) -> Figures:
        work = TIED_WORK * port.tied.shape[1] * (len(prices) if port.cuts is None else LANES)
        return self._newton(work, newton_numpy.linearise, self._cpu.linearise, port, prices, primal, dual)

    # A solve costs less than its copies would, so `auto` leaves these two to the CPU.
    def predict(self, port: Port, price_change: Floats) -> Figures:
        return self._newton(0, newton_numpy.predict, self._cpu.predict, port, price_change)

    def correct(self, port: Port, price_change: Floats, barrier: float, weight: float) -> Figures:
        return self._newton(0, newton_numpy.correct, self._cpu.correct, port, price_change, barrier, weight)

    def _newton(
        self,
        work: int,
        reference: Callable[..., Figures],
        on_cpu: Callable[..., Figures],
        port: Port,
        *job: Any,
    ) -> Figures:
        if not port.tied.size:
            return on_cpu(port, *job)
        return self._run(work, partial(newton.run, reference), on_cpu, port, *job)

    def _run(self, work: int, on_gpu: Callable[..., T], on_cpu: Callable[..., T], *job: Any) -> T:
        if self._pays(work):
            try:
                self._device = self._device or device.Device(self._slot)
                result = on_gpu(self._device, *job)
            # CuPy's compiler, driver and loader errors share no narrower base.
            except Exception as error:
                self._give_up(error)
            else:
                self._used = True
                return result
            if self._device:
                self._device.close()
        return on_cpu(*job)

    def _pays(self, work: int) -> bool:
        if self._given_up or (work < LARGE and not self._always):
            return False
        self._large_work += work
        return self._always or self._large_work >= OPENING

    def _give_up(self, error: Exception) -> None:
        # The driver and the runtime report a context that does not fit as errors of their own.
        full = isinstance(error, MemoryError) or "out of memory" in str(error)
        if self._always and not full:
            raise InputError(f"--backend cuda failed: {error}. `deeds doctor` checks the GPU") from error
        self._given_up = True
        event = "the GPU is out of memory" if full else "the GPU failed"
        log.warning(f"{event}; going on with the CPU", backend=self._cpu.name, error=str(error))


def _join_guided(gpu: device.Device, left: Floats, right: Floats, guide: Guide) -> tuple[Floats, Ints]:
    return step_tables_numpy.join_guided(left, right, guide, partial(rows.join_rows, gpu))
