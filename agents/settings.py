"""How to solve. Every agent of a run holds the same settings, apart from its back end."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from deeds.agents.algorithms import ALGORITHMS, NAME, Option, name_of
from deeds.agents.options import chosen, words_of
from deeds.cases.errors import InputError
from deeds.protocol.network_model import MAX_LATENCY_MS, MIN_BANDWIDTH_MBPS, LinkDelay, NetworkModel

BACKENDS = ("auto", "native", "numpy", "cuda")


@dataclass(frozen=True, kw_only=True)
class Settings:
    algorithm: str = "p-deeds"
    backend: str = "auto"
    memory_mb: float = 2048.0
    """The most that one agent's tables may take."""
    gap: float | None = None
    """P-DEEDS: stop at this certified gap, a fraction of the generation cost."""
    time_limit: float | None = None
    """P-DEEDS: seconds of solving, after which the best schedule so far is returned."""
    window: int = 1
    """R-DEEDS: steps solved together."""
    omega: float = 100.0
    """R-DEEDS: the first weight of a line's penalty, in per cent of the typical price."""
    margin: float = 0.9
    """R-DEEDS: the paper's m, the share of a line's limit at which the penalty starts."""
    iterations: int = 10
    """R-DEEDS: the most sweeps per window."""
    sums_only: bool = False
    """P-DEEDS: a subtree sends only sums over its buses, however large they are."""
    options: tuple[str, ...] = ()
    """The algorithm's own, each as NAME=VALUE."""
    latency_ms: float | None = None
    """From a bus to its neighbour, one way. It and the next two change only `timing.network_s`."""
    bandwidth_mbps: float | None = None
    network_table: tuple[LinkDelay, ...] | None = None
    """The links that have a latency and bandwidth of their own."""

    def __post_init__(self) -> None:
        # Whether it is installed is asked later: a bus that lacks it can then tell the broker so.
        is_name = isinstance(self.algorithm, str) and NAME.fullmatch(self.algorithm)
        self._require("algorithm", bool(is_name), "the name of an algorithm, such as p-deeds")
        self._require("backend", self.backend in BACKENDS, "one of " + ", ".join(BACKENDS))
        for name in ("window", "iterations"):
            value = getattr(self, name)
            self._require(name, type(value) is int and value >= 1, "a whole number from 1 up")
        for name in ("memory_mb", "omega"):
            self._require(name, _within(getattr(self, name), math.ulp(0), math.inf), "a positive number")
        self._require("sums_only", isinstance(self.sums_only, bool), "True or False")
        self._require("margin", _within(self.margin, 0, 1), "a number from 0 to 1")
        self._require("gap", self.gap is None or _within(self.gap, 0, 1), "a fraction from 0 to 1")
        limit = self.time_limit
        self._require(
            "time_limit", limit is None or _within(limit, math.ulp(0), math.inf), "a positive number"
        )
        for name, low, high, expected in (
            ("latency_ms", 0, MAX_LATENCY_MS, "a number from 0 to a billion"),
            ("bandwidth_mbps", MIN_BANDWIDTH_MBPS, math.inf, "a positive number"),
        ):
            self._require(name, (value := getattr(self, name)) is None or _within(value, low, high), expected)

    def network(self) -> NetworkModel | None:
        """None if no latency or bandwidth is given."""
        given = self.latency_ms, self.bandwidth_mbps, self.network_table
        return None if given == (None, None, None) else NetworkModel(*given)

    def chosen_options(self) -> dict[str, Option]:
        """With the defaults. Raises InputError if the algorithm is not installed, or has no such option."""
        return chosen(self.algorithm, ALGORITHMS[self.algorithm].options, self.options)

    def recorded(self) -> dict[str, Any]:
        """For a result."""
        record = asdict(self) | {"options": self.chosen_options()}
        if self.network_table:
            record["network_table"] = list(record["network_table"])
        return {name: value for name, value in record.items() if value != {}}

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise InputError(f"{name} must be {expected}, not {getattr(self, name)!r}")


def settings_of(algorithm: object, options: Mapping[str, Option] | None = None, **others: Any) -> Settings:
    """From a caller's keywords. `algorithm` is a name or a `deeds.algorithm.Algorithm`."""
    settings = Settings(algorithm=name_of(algorithm), options=words_of(options), **others)
    settings.chosen_options()
    return settings


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float) and math.isfinite(value) and low <= value <= high
