"""Changes as JSON: in results, in bundles, and where an agent keeps its owner's updates."""

from typing import Any

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes, Event, Series
from deeds.cases.model import fields as check
from deeds.cases.model.declaration import Field, declared
from deeds.cases.model.problem import KINDS
from deeds.cases.remarks import quoted, within

BY_STEP: dict[str, dict[str, Field]] = {
    kind.key: {field.key: field for field in declared(kind.part) if field.per_step} for kind in KINDS
}
"""The fields that may change, by kind of device."""


def changes_to_dict(changes: Changes) -> dict[str, Any]:
    return {
        "series": [
            {"kind": s.kind, "id": s.id, "field": s.field, "step": s.first + 1, "values": list(s.values)}
            for s in changes.series
        ],
        "events": [{"kind": e.kind, "id": e.id, "step": e.step + 1, "out": e.out} for e in changes.events],
    }


def changes_from_dict(data: Any) -> Changes:
    """Checks the shape and each value, but not that the problem has these devices."""
    lists = {"series": lambda v: check.each(v, _series), "events": lambda v: check.each(v, _event)}
    return Changes(**check.checked_fields(data, lists, ()))


def _step(value: Any) -> int:
    return check.whole(value, 1, limits.HORIZON) - 1


def _series(entry: Any) -> Series:
    checks = dict.fromkeys(("kind", "id", "field"), check.label) | {"step": _step, "values": check.as_list}
    given: dict[str, Any] = check.checked_fields(entry, checks, checks)
    if (field := BY_STEP.get(given["kind"], {}).get(given["field"])) is None:
        raise InputError(f"{quoted(given['field'])} of {quoted(given['kind'])} has no value by step")
    with within("values"):
        values = check.each(given["values"], lambda value: None if value is None else field.check(value))
    return Series(given["kind"], given["id"], field.key, given["step"], values)


def _event(entry: Any) -> Event:
    checks: dict[str, check.Check] = {
        "kind": check.label,
        "id": check.label,
        "step": _step,
        "out": check.flag,
    }
    event = Event(**check.checked_fields(entry, checks, checks))
    if event.kind not in (*BY_STEP, "lines"):
        raise InputError(f"kind: {check.must_be('lines or a kind of device', event.kind)}")
    return event
