"""Branch and bound over the levels of the devices on the MW grid, with a relaxation solved at each node."""

import heapq
import math

import numpy as np

from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.solves import Solve, Solver, gap_of
from deeds.agents.program import Program
from deeds.cases.model.grid import Ints


class BranchAndBound:
    """The open and the closed nodes together hold every schedule. The lowest bound is split first."""

    def __init__(self, solver: Solver, relaxation: Solve) -> None:
        self._solver = solver
        self._open: list[tuple[float, int, Solve, Ints]] = []
        self._closed = math.inf
        """The lowest bound of the nodes that cannot be split."""
        self.best: Solve | None = None
        self.nodes = 0
        self._add(relaxation, relaxation.dual, np.empty((0, 3), np.int64))

    @property
    def dual(self) -> float:
        """No schedule costs less. Infinite once every node is proved infeasible."""
        incumbent = self.best.point.cost if self.best else math.inf
        return min(self._closed, incumbent, self._open[0][0] if self._open else math.inf)

    @property
    def gap(self) -> float:
        return gap_of(self.best.point, self.dual) if self.best else math.inf

    @property
    def can_split(self) -> bool:
        return bool(self._open) and (not self.best or self._open[0][0] < self.best.point.cost)

    def finish(self) -> Program[Solve]:
        """Solves the rest exactly, with the devices on the grid held at their latest trajectories."""
        found = yield from self._solver.solve("grid fixed")
        if found.is_feasible and (not self.best or found.point.cost < self.best.point.cost):
            self.best = found
        return found

    def split(self) -> Program[None]:
        dual, _, parent, path = heapq.heappop(self._open)
        for side in (0, 1):
            branches = np.vstack([path, [parent.number, parent.findings.branching_bus, side]])
            node = yield from self._solver.solve("cost", branches=branches)
            self.nodes += 1
            if not node.is_feasible:
                least = yield from self._solver.solve("feasibility", branches=branches)
                self._closed = self._closed if self._solver.refutes(least) else min(self._closed, dual)
            elif not self.best or node.dual < self.best.point.cost:
                is_open = self._add(node, max(node.dual, dual), branches)
                if not (is_open and self.best and self.nodes % PARAMETERS.nodes_per_rounding):
                    yield from self.finish()

    def _add(self, node: Solve, dual: float, branches: Ints) -> bool:
        """Returns whether the node can be split."""
        is_open = node.findings.branching_score > PARAMETERS.optimal_gap / 100 * abs(
            node.point.generation_cost
        )
        if is_open:
            heapq.heappush(self._open, (dual, node.number, node, branches))
        else:
            self._closed = min(self._closed, dual)
        return is_open
