"""The files that a run starts from: one per bus or area, and one for the broker. Each holds a secret key."""

import base64
import json
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from deeds.agents.settings import Settings
from deeds.broker.configuration import RunConfiguration
from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes
from deeds.cases.live.stored import changes_from_dict, changes_to_dict
from deeds.cases.model.problem import KINDS, Floats, Problem
from deeds.cases.readers.problem_json import problem_from_dict, problem_to_dict
from deeds.cases.remarks import quoted, within
from deeds.cases.text import read_json
from deeds.cases.view import AreaView, BusView, Labels, own_parts
from deeds.protocol.access import Credentials
from deeds.protocol.errors import ProtocolError
from deeds.protocol.fields import field_of

if TYPE_CHECKING:
    from deeds.launcher.live.terms import Terms

BUS_FORMAT = "deeds-bus/1"
INTERIOR_BUS_FORMAT = "deeds-bus/2"
"""For the interior point: no PTDFs."""
AREA_FORMAT = "deeds-area/1"
AGENT_FORMATS = BUS_FORMAT, INTERIOR_BUS_FORMAT, AREA_FORMAT
BROKER_FORMAT = "deeds-broker/1"
LIVE = "+live"
"""Ends the format of a live run's bundle, so that a release which cannot run one refuses it."""
BROKER_FILE = "broker.json"
_LIMITS = "flow_lower", "flow_upper"
_INTEGERS = field_of(tuple[int, ...])

T = TypeVar("T")


def bus_file(bus: int) -> str:
    return f"bus-{bus}.json"


class BusBundle(NamedTuple):
    credentials: Credentials
    settings: Settings
    view: BusView
    actuals: Changes | None = None
    """In a live run: what happens to its own devices."""

    @property
    def name(self) -> str:
        return f"bus-{self.view.bus}"

    @property
    def area(self) -> AreaView:
        return AreaView((self.view,))

    def to_json(self) -> str:
        view = self.view
        return _dumps(
            format=INTERIOR_BUS_FORMAT if view.interior_point else BUS_FORMAT,
            ticket=field_of(Credentials).pack(self.credentials),
            settings=field_of(Settings).pack(self.settings),
            own=problem_to_dict(view.own),
            neighbours=view.neighbours,
            **_network_fields(view),
            live=_actuals_field(self.actuals),
        )


class AreaBundle(NamedTuple):
    """What its buses have in common is written once."""

    credentials: Credentials
    settings: Settings
    area: AreaView
    number: int
    actuals: Changes | None = None

    @property
    def name(self) -> str:
        return f"area-{self.number}"

    def to_json(self) -> str:
        views = self.area.buses
        devices: dict[str, Any] = {
            k.key: tuple(d for view in views for d in getattr(view.own, k.key)) for k in KINDS
        }
        buses = tuple(dict.fromkeys(bus for view in views for bus in view.own.buses))
        # The buses of an island share one `line_ids`, and the roots one `network`.
        alike: dict[int, list[BusView]] = defaultdict(list)
        for view in views:
            alike[id(view.network if view.interior_point else view.line_ids)].append(view)
        return _dumps(
            format=AREA_FORMAT,
            number=self.number,
            ticket=field_of(Credentials).pack(self.credentials),
            settings=field_of(Settings).pack(self.settings),
            own=problem_to_dict(replace(views[0].own, name=self.name, buses=buses, **devices)),
            buses=[view.bus for view in views],
            neighbours=[view.neighbours for view in views],
            gateways=sorted(self.area.gateways),
            parts=[
                {"buses": [view.bus for view in part]} | _network_fields(*part) for part in alike.values()
            ],
            live=_actuals_field(self.actuals),
        )


AgentBundle = BusBundle | AreaBundle


def _network_fields(view: BusView, *alike: BusView) -> dict[str, Any]:
    if view.interior_point:
        return {"network": view.network and problem_to_dict(view.network)}
    # Decimal text would take most of a large run's start-up to write and read.
    arrays = {key: getattr(view, key).astype("<f8") for key in _LIMITS}
    arrays["factors"] = np.array([each.ptdf for each in (view, *alike)], "<f8")
    fields: dict[str, Any] = {key: base64.b64encode(a.tobytes()).decode() for key, a in arrays.items()}
    for each in (view, *alike):
        if each.network:
            fields |= {"root": each.bus, "network": problem_to_dict(each.network)}
    return {"line_ids": list(view.line_ids)} | fields


def _actuals_field(actuals: Changes | None) -> dict[str, Any] | None:
    return None if actuals is None else changes_to_dict(actuals)


class LiveTerms(NamedTuple):
    terms: "Terms"
    identity: dict[str, str]
    """As in `Journal`."""
    private_actuals: bool
    """Whether any bus holds actuals or events of its devices."""

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"terms": field_of(type(self.terms)).pack(self.terms)}


@dataclass(frozen=True)
class BrokerBundle:
    """Apart from the broker's key, all of it is public: `network` has no units."""

    configuration: RunConfiguration
    settings: Settings
    network: Problem
    live: LiveTerms | None = None

    def to_json(self) -> str:
        return _dumps(
            format=BROKER_FORMAT,
            charter=field_of(RunConfiguration).pack(self.configuration),
            settings=field_of(Settings).pack(self.settings),
            network=problem_to_dict(self.network),
            live=self.live and self.live.to_dict(),
        )


def read_bus_bundle(path: str | os.PathLike[str]) -> BusBundle:
    return _read(path, (BUS_FORMAT, INTERIOR_BUS_FORMAT), _bus_bundle)


def read_agent_bundle(path: str | os.PathLike[str]) -> AgentBundle:
    def build(data: dict[str, Any]) -> AgentBundle:
        bundle = _area_bundle(data) if data["format"] == AREA_FORMAT else _bus_bundle(data)
        return bundle._replace(actuals=_part(data, "live", changes_from_dict)) if "live" in data else bundle

    return _read(path, AGENT_FORMATS, build)


def read_broker_bundle(path: str | os.PathLike[str]) -> BrokerBundle:
    return _read(path, (BROKER_FORMAT,), _broker_bundle)


def base_format(data: object) -> object:
    """The format of a file's content, whether its run is live or not."""
    tag = data.get("format") if isinstance(data, dict) else None
    return tag.removesuffix(LIVE) if isinstance(tag, str) else tag


def _dumps(live: dict[str, Any] | None, **fields: Any) -> str:
    if live is not None:
        fields |= {"format": fields["format"] + LIVE, "live": live}
    return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in fields.items()) + "\n}\n"


def _read(path: str | os.PathLike[str], expected: tuple[str, ...], build: Callable[[dict[str, Any]], T]) -> T:
    data = read_json(path)
    with within(path):
        if (tag := base_format(data)) not in expected:
            raise InputError(
                f"format: this is {quoted(tag)}, not a {expected[0]!r} bundle from `deeds split`"
            )
        if data["format"] != tag and "live" not in data:
            raise InputError("live: missing")
        return build(data | {"format": tag})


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
    view = BusView(credentials.bus, _part(data, "neighbours", _INTEGERS.unpack), own)
    (view,) = (_with_network if data["format"] == INTERIOR_BUS_FORMAT else _with_lines)([view], data)
    return BusBundle(credentials, _part(data, "settings", field_of(Settings).unpack), view)


def _area_bundle(data: dict[str, Any]) -> AreaBundle:
    credentials: Credentials = _part(data, "ticket", field_of(Credentials).unpack)
    own: Problem = _part(data, "own", problem_from_dict)
    buses = _part(data, "buses", _INTEGERS.unpack)
    neighbours = _part(data, "neighbours", field_of(tuple[tuple[int, ...], ...]).unpack)
    if buses[:1] != (credentials.bus,) or not len(set(buses)) == len(buses) == len(neighbours):
        raise InputError(f"buses: expected bus {credentials.bus} first, none twice, and neighbours for each")
    if not {device.bus for device in own.devices} <= set(buses) <= set(own.buses):
        raise InputError("own: the units are not those of the area's buses")
    parts = dict(own_parts(own))
    bare = {bus: BusView(bus, others, parts[bus]) for bus, others in zip(buses, neighbours, strict=True)}

    def completed(given: Any) -> dict[int, BusView]:
        members = [_part(part, "buses", _INTEGERS.unpack) for part in given]
        if sorted(bus for some in members for bus in some) != sorted(buses):
            raise InputError("expected each of the area's buses in one part")
        return {
            view.bus: view
            for part, some in zip(given, members, strict=True)
            for view in (_with_lines if "line_ids" in part else _with_network)([bare[b] for b in some], part)
        }

    views, gateways = _part(data, "parts", completed), _part(data, "gateways", _INTEGERS.unpack)
    area = AreaView(tuple(views[bus] for bus in buses), frozenset(gateways))
    return AreaBundle(
        credentials,
        _part(data, "settings", field_of(Settings).unpack),
        area,
        _part(data, "number", field_of(int).unpack),
    )


def _with_network(views: list[BusView], data: dict[str, Any]) -> list[BusView]:
    network = _part(data, "network", lambda given: given and problem_from_dict(given))
    return [replace(view, interior_point=True, network=network) for view in views]


def _with_lines(views: list[BusView], data: dict[str, Any]) -> list[BusView]:
    line_ids = Labels(ids := _part(data, "line_ids", field_of(tuple[str, ...]).unpack))

    def per_line(text: str, rows: int = 1) -> Floats:
        values = np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(np.float64)
        if len(values) != rows * len(ids) or np.isnan(values).any():
            raise InputError(f"expected a number for each of the {len(ids)} lines")
        return values.reshape(rows, len(ids))

    factors = _part(data, "factors", lambda text: per_line(text, len(views)))
    limits = {key: _part(data, key, per_line)[0] for key in _LIMITS}
    if "network" in data:
        root, network = _part(data, "root", field_of(int).unpack), _part(data, "network", problem_from_dict)
        views = [replace(view, network=network) if view.bus == root else view for view in views]
    return [replace(v, line_ids=line_ids, ptdf=f, **limits) for v, f in zip(views, factors, strict=True)]


def _broker_bundle(data: dict[str, Any]) -> BrokerBundle:
    configuration: RunConfiguration = _part(data, "charter", field_of(RunConfiguration).unpack)
    network: Problem = _part(data, "network", problem_from_dict)
    if sorted(member.bus for member in configuration.members) != sorted(network.buses):
        raise InputError("charter: the members are not the network's buses")
    live = _part(data, "live", _live_terms) if "live" in data else None
    return BrokerBundle(configuration, _part(data, "settings", field_of(Settings).unpack), network, live)


def _live_terms(data: dict[str, Any]) -> LiveTerms:
    from deeds.launcher.live.terms import Terms

    kinds = {"terms": Terms, "identity": dict[str, str], "private_actuals": bool}
    return LiveTerms(**{key: _part(data, key, field_of(kind).unpack) for key, kind in kinds.items()})
