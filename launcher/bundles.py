"""The files that a run starts from: one per bus, and one for the broker. Each holds a secret key."""

import base64
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from deeds.agents.settings import Settings
from deeds.broker.configuration import RunConfiguration
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Floats, Problem
from deeds.cases.readers.problem_json import problem_from_dict, problem_to_dict
from deeds.cases.remarks import quoted, within
from deeds.cases.text import read_json
from deeds.cases.view import BusView, Labels
from deeds.protocol.access import Credentials
from deeds.protocol.errors import ProtocolError
from deeds.protocol.fields import field_of

BUS_FORMAT = "deeds-bus/1"
BROKER_FORMAT = "deeds-broker/1"
BROKER_FILE = "broker.json"
_LINE_ARRAYS = {"factors": "ptdf", "flow_lower": "flow_lower", "flow_upper": "flow_upper"}
"""By key in the file, the field of the view."""

T = TypeVar("T")


def bus_file(bus: int) -> str:
    return f"bus-{bus}.json"


def pickle_file(bus: int) -> str:
    return f"bus-{bus}.pickle"


class BusBundle(NamedTuple):
    credentials: Credentials
    settings: Settings
    view: BusView

    def to_json(self) -> str:
        view = self.view
        own = Problem(
            f"bus {view.bus}",
            view.horizon,
            view.discount,
            (view.bus,),
            (),
            view.generators,
            view.loads,
            view.step_mw,
        )
        return _dumps(
            format=BUS_FORMAT,
            ticket=field_of(Credentials).pack(self.credentials),
            settings=field_of(Settings).pack(self.settings),
            own=problem_to_dict(own),
            neighbours=view.neighbours,
            line_ids=list(view.line_ids),
            # Decimal text would take most of a large run's start-up to write and read.
            **{
                key: base64.b64encode(getattr(view, name).astype("<f8")).decode()
                for key, name in _LINE_ARRAYS.items()
            },
        )


@dataclass(frozen=True)
class BrokerBundle:
    """Apart from the broker's key, all of it is public: `network` has no units."""

    configuration: RunConfiguration
    settings: Settings
    network: Problem

    def to_json(self) -> str:
        return _dumps(
            format=BROKER_FORMAT,
            charter=field_of(RunConfiguration).pack(self.configuration),
            settings=field_of(Settings).pack(self.settings),
            network=problem_to_dict(self.network),
        )


def read_bus_bundle(path: str | os.PathLike[str]) -> BusBundle:
    return _read(path, BUS_FORMAT, _bus_bundle)


def read_broker_bundle(path: str | os.PathLike[str]) -> BrokerBundle:
    return _read(path, BROKER_FORMAT, _broker_bundle)


def _dumps(**fields: Any) -> str:
    return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in fields.items()) + "\n}\n"


def _read(path: str | os.PathLike[str], expected: str, build: Callable[[dict[str, Any]], T]) -> T:
    data = read_json(path)
    with within(path):
        if (tag := data.get("format") if isinstance(data, dict) else None) != expected:
            raise InputError(f"format: this is {quoted(tag)}, not a {expected!r} bundle from `deeds split`")
        return build(data)


def _part(data: dict[str, Any], key: str, read: Callable[[Any], Any]) -> Any:
    with within(key):
        if key not in data:
            raise InputError("missing")
        try:
            return read(data[key])
        except (ProtocolError, ValueError, TypeError, OverflowError) as error:
            raise InputError(str(error)) from None


def _bus_bundle(data: dict[str, Any]) -> BusBundle:
    credentials: Credentials = _part(data, "ticket", field_of(Credentials).unpack)
    own: Problem = _part(data, "own", problem_from_dict)
    if own.buses != (credentials.bus,):
        raise InputError(f"own: the credentials are for bus {credentials.bus}, but the units are not")
    line_ids = Labels(_part(data, "line_ids", field_of(tuple[str, ...]).unpack))

    def per_line(text: str) -> Floats:
        values = np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(np.float64)
        if len(values) != len(line_ids) or np.isnan(values).any():
            raise InputError(f"expected a number for each of the {len(line_ids)} lines")
        return values

    view = BusView(
        bus=credentials.bus,
        neighbours=_part(data, "neighbours", field_of(tuple[int, ...]).unpack),
        horizon=own.horizon,
        discount=own.discount,
        step_mw=own.step_mw,
        generators=own.generators,
        loads=own.loads,
        line_ids=line_ids,
        **{name: _part(data, key, per_line) for key, name in _LINE_ARRAYS.items()},
    )
    return BusBundle(credentials, _part(data, "settings", field_of(Settings).unpack), view)


def _broker_bundle(data: dict[str, Any]) -> BrokerBundle:
    configuration: RunConfiguration = _part(data, "charter", field_of(RunConfiguration).unpack)
    network: Problem = _part(data, "network", problem_from_dict)
    if sorted(member.bus for member in configuration.members) != sorted(network.buses):
        raise InputError("charter: the members are not the network's buses")
    return BrokerBundle(configuration, _part(data, "settings", field_of(Settings).unpack), network)
