"""A port's Newton step on a GPU, which takes the factorisations, solves and response of all its devices."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from deeds.agents.backends.cuda.device import THREADS, Device
from deeds.agents.backends.newton import arrays as a
from deeds.agents.backends.newton.arrays import Figures, Port
from deeds.agents.backends.newton.ties import Ties
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


def run(operation: Callable[..., Figures], device: Device, port: Port, *arguments: Any) -> Figures:
    """An operation of reference.py. It works on a copy, so that after a fault the CPU can start afresh."""
    variables, tied, equalities = port.variables.copy(), port.tied.copy(), port.equalities.copy()
    copy = port._replace(variables=variables, tied=tied, equalities=equalities)
    figures = operation(copy, *arguments, _DeviceTies(device))
    port.variables[:], port.tied[:], port.equalities[:] = variables, tied, equalities
    return figures


class _DeviceTies(Ties):
    def __init__(self, device: Device) -> None:
        self._device = device

    def factor(self, port: Port) -> None:
        tied, equalities = self._by_device("factor_ties", port, float(port.dual_regularisation))
        port.tied[:], port.equalities[:] = self._device.download(tied), self._device.download(equalities)

    def solve(self, port: Port, force: Floats, *, with_residual: bool) -> Floats:
        change, along = self._device.upload(force), self._device.empty(port.equalities.shape[1])
        _, equalities = self._by_device("solve_ties", port, int(with_residual), change, along)
        port.equalities[:] = self._device.download(equalities)
        return self._device.download(change)

    def respond(self, port: Port) -> Floats:
        device, horizon, tied = self._device, len(port.base), port.places[3]
        lines = horizon + port.equalities.shape[1] + len(tied)
        width = min(max(device.budget_bytes // 2 // (8 * lines), 1), horizon)
        device.make_room(8 * lines * (width + 20))
        own = device.upload(port.steps[tied]), device.upload(port.variables[a.INJECTS, tied])
        inputs, work, parts = (*self._upload(port), *own, horizon), device.empty(lines * width), []
        for first in range(0, horizon, width):
            count = min(width, horizon - first)
            device.launch("respond_ties", -(-count // THREADS), 6 * lines, *inputs, first, count, work)
            parts.append(device.download(work[: horizon * count]).reshape(horizon, count).T)
        return np.concatenate(parts)

    def respond_in_blocks(self, port: Port, cuts: Ints) -> Floats:
        device, tied, devices, blocks = self._device, port.places[3], len(cuts), cuts.shape[1] - 1
        lines, shape = port.equalities.shape[1] + len(tied), (devices, blocks, a.BLOCK_LINES, a.LANES)
        device.make_room(8 * (lines * (a.LANES + 20) + math.prod(shape)))
        own = map(device.upload, (port.steps[tied], port.variables[a.INJECTS, tied], cuts))
        work, out = device.empty(lines * a.LANES), device.empty(math.prod(shape))
        arguments = (*self._upload(port), *own, devices, blocks, work, out)
        device.launch("respond_blocks", -(-devices * a.LANES // THREADS), 12 * lines, *arguments)
        return device.download(out).reshape(shape)

    def _by_device(self, kernel: str, port: Port, *arguments: Any) -> tuple[Any, ...]:
        """Runs a thread for each device. Returns `tied` and `equalities`, as they are on the GPU."""
        self._device.make_room(2 * (port.tied.nbytes + port.equalities.nbytes))
        ties, devices = self._upload(port), len(port.starts) - 1
        self._device.launch(kernel, -(-devices // THREADS), port.tied.size, *ties, devices, *arguments)
        return ties[:2]

    def _upload(self, port: Port) -> tuple[Any, ...]:
        arrays = port.tied, port.equalities, port.places, port.starts
        return (*map(self._device.upload, arrays), port.tied.shape[1], port.equalities.shape[1])
