"""The files that a run starts from: one per bus, and one for the broker. Each holds a secret key."""

import base64
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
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
INTERIOR_BUS_FORMAT = "deeds-bus/2"
"""For the interior point: no PTDFs, and the network where the bus will be a root."""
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
        return _dumps(
            format=INTERIOR_BUS_FORMAT if view.interior_point else BUS_FORMAT,
            ticket=field_of(Credentials).pack(self.credentials),
            settings=field_of(Settings).pack(self.settings),
            own=problem_to_dict(view.own),
            neighbours=view.neighbours,
            **_network_fields(view),
        )


def _network_fields(view: BusView) -> dict[str, Any]:
    if view.interior_point:
        return {"network": view.network and problem_to_dict(view.network)}
    # Decimal text would take most of a large run's start-up to write and read.
    arrays = {key: getattr(view, name).astype("<f8") for key, name in _LINE_ARRAYS.items()}
    return {"line_ids": list(view.line_ids)} | {
        key: base64.b64encode(a).decode() for key, a in arrays.items()
    }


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
    return _read(path, (BUS_FORMAT, INTERIOR_BUS_FORMAT), _bus_bundle)


def read_broker_bundle(path: str | os.PathLike[str]) -> BrokerBundle:
    return _read(path, (BROKER_FORMAT,), _broker_bundle)


def _dumps(**fields: Any) -> str:
    return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in fields.items()) + "\n}\n"


def _read(path: str | os.PathLike[str], expected: tuple[str, ...], build: Callable[[dict[str, Any]], T]) -> T:
    data = read_json(path)
    with within(path):
        if (tag := data.get("format") if isinstance(data, dict) else None) not in expected:
            raise InputError(
                f"format: this is {quoted(tag)}, not a {expected[0]!r} bundle from `deeds split`"
            )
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
    if own.buses[0] != credentials.bus or any(device.bus != credentials.bus for device in own.devices):
        raise InputError(f"own: the credentials are for bus {credentials.bus}, but the units are not")
    view = BusView(credentials.bus, _part(data, "neighbours", field_of(tuple[int, ...]).unpack), own)
    if data["format"] == INTERIOR_BUS_FORMAT:
        network = _part(data, "network", lambda given: given and problem_from_dict(given))
        view = replace(view, interior_point=True, network=network)
    else:
        view = _with_lines(view, data)
    return BusBundle(credentials, _part(data, "settings", field_of(Settings).unpack), view)


def _with_lines(view: BusView, data: dict[str, Any]) -> BusView:
    line_ids = Labels(_part(data, "line_ids", field_of(tuple[str, ...]).unpack))

    def per_line(text: str) -> Floats:
        values = np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(np.float64)
        if len(values) != len(line_ids) or np.isnan(values).any():
            raise InputError(f"expected a number for each of the {len(line_ids)} lines")
        return values

    arrays = {name: _part(data, key, per_line) for key, name in _LINE_ARRAYS.items()}
    return replace(view, line_ids=line_ids, **arrays)


def _broker_bundle(data: dict[str, Any]) -> BrokerBundle:
    configuration: RunConfiguration = _part(data, "charter", field_of(RunConfiguration).unpack)
    network: Problem = _part(data, "network", problem_from_dict)
    if sorted(member.bus for member in configuration.members) != sorted(network.buses):
        raise InputError("charter: the members are not the network's buses")
    return BrokerBundle(configuration, _part(data, "settings", field_of(Settings).unpack), network)
