"""The buses' public network data where their bundles' will not do: with lines out, or to price shortage."""

import json
from dataclasses import replace

from deeds.cases.live.outlook import without_lines
from deeds.cases.model.problem import Problem
from deeds.cases.model.window import cut
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.view import BusView
from deeds.launcher.views import views_for
from deeds.protocol.messages.cycles import CycleOrder, Wiring


class Wirings:
    """Works out PTDFs once for each change of the lines."""

    def __init__(self, network: Problem, algorithm: str, *, needs_ptdfs: bool) -> None:
        self._intact, self._algorithm, self._needs_ptdfs = network, algorithm, needs_ptdfs
        self._network, self._out = network, tuple[str, ...]()
        self._views: dict[bool, dict[int, BusView]] = {}

    def network(self, order: CycleOrder, steps: int) -> Problem:
        """With the order's lines out, for its first `steps`."""
        return cut(self._without(order.lines_out), order.first, steps)

    def by_bus(self, order: CycleOrder) -> dict[int, Wiring]:
        if not ((is_priced := order.mode == "shortage") or order.lines_out):
            return {}
        network = self._without(order.lines_out)
        if is_priced not in self._views:
            # A network without devices is split with PTDFs, unless it is marked continuous.
            marked = replace(network, continuous=is_priced or not self._needs_ptdfs)
            self._views[is_priced] = views_for("p-deeds" if is_priced else self._algorithm, marked)
        views = self._views[is_priced]
        networks = {id(view.network): view.network for view in views.values() if view.network}
        texts = {key: self._text(part, order) for key, part in networks.items()}
        return {
            bus: Wiring(
                neighbours=view.neighbours,
                line_ids=tuple(view.line_ids),
                ptdf=view.ptdf,
                flow_lower=view.flow_lower,
                flow_upper=view.flow_upper,
                network=texts.get(id(view.network)),
            )
            for bus, view in views.items()
        }

    def _without(self, out: tuple[str, ...]) -> Problem:
        if out != self._out:
            self._network, self._out, self._views = without_lines(self._intact, out), out, {}
        return self._network

    def _text(self, network: Problem, order: CycleOrder) -> str:
        window = replace(cut(network, order.first, order.steps), continuous=self._intact.continuous)
        return json.dumps(problem_to_dict(window))
