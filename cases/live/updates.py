"""What an owner writes to tell its agent of new forecasts and availability."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.live.changes import NOUNS, Changes, Event, Series
from deeds.cases.live.checks import require_valid
from deeds.cases.live.stored import BY_STEP
from deeds.cases.model import fields as check
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import quoted, some, suggestion, within


def updated(own: Problem, earlier: Changes, data: Any, now: int) -> Changes:
    """All of an owner's changes once it has sent `data`, with step `now` about to be planned.

    What they said of the steps before `now` stays, as those were applied.
    """
    entries = data if check.is_list(data) else [data]
    changes = earlier
    for number, entry in enumerate(entries, 1):
        try:
            changes = _merged(changes, _entry(own, entry, now))
        except InputError as error:
            raise InputError(f"entry {number}: {error}" if len(entries) > 1 else str(error)) from None
    require_valid(own, changes)
    return changes


def _entry(own: Problem, entry: Any, now: int) -> Changes:
    if not isinstance(entry, Mapping):
        raise InputError(f"an update {check.must_be('an object with an id, or a list of those', entry)}")
    kind, name = _device(own, entry)
    # A changed cost could not be counted in the welfare without leaving the bus.
    fields = {key: field for key, field in BY_STEP[kind].items() if not field.unit.startswith("money")}
    checks: dict[str, check.Check] = dict.fromkeys(("id", "kind", *fields), lambda value: value)
    checks |= {"step": lambda value: check.whole(value, 1, own.horizon), "available": check.flag}
    with within(f"{NOUNS[kind]} {quoted(name)}"):
        for key in entry.keys() & BY_STEP[kind].keys() - fields.keys():
            raise InputError(f"{key} is a cost, and an update holds only forecasts and availability")
        given = check.checked_fields(entry, checks, ())
        if not given.keys() & {"available", *fields}:
            raise InputError(f"there is nothing to update; give available or {some([*fields], 9)}")
        first, series = given.get("step", now + 1) - 1, []
        start = max(first, now)
        for key in (key for key in fields if key in given):
            with within(key):
                values = _values(given[key], fields[key].check, own.horizon - first)
            series.append(Series(kind, name, key, start, values[start - first :]))
    events = [Event(start, kind, name, not given["available"])] if "available" in given else []
    return Changes(tuple(series), tuple(events))


def _device(own: Problem, entry: Mapping[str, Any]) -> tuple[str, str]:
    ids = [(kind, device.id) for kind in BY_STEP for device in getattr(own, kind)]
    listed = some([quoted(name) for _, name in ids], 8) or "none"
    if "id" not in entry:
        raise InputError(f"id is missing; this bus's devices are {listed}")
    with within("id"):
        name = check.label(entry["id"])
    found = [key for key in ids if key[1] == name]
    if not found:
        hint = suggestion(name, [own_id for _, own_id in ids]) or f"; its devices are {listed}"
        raise InputError(f"this bus has no device {quoted(name)}{hint}")
    kinds = " or ".join(repr(kind) for kind, _ in found)
    found = [key for key in found if entry.get("kind") in (None, key[0], key[0].removesuffix("s"))]
    if len(found) != 1:
        raise InputError(f"the kind of {quoted(name)} must be given as {kinds}")
    return found[0]


def _values(given: Any, each: check.Check, steps: int) -> tuple[float | None, ...]:
    """One number holds to the end. A list may run past the end, as a rolling forecast does."""
    if not check.is_list(given):
        return (each(given),) * steps
    if not len(given):
        raise InputError("the list is empty")
    return check.each(given, lambda value: None if value is None else each(value), "value")[:steps]


def _merged(earlier: Changes, later: Changes) -> Changes:
    """One series for each field, so that a long run's updates do not pile up."""
    series = {(each.kind, each.id, each.field): each for each in earlier.series}
    for new in later.series:
        old = series.get(key := (new.kind, new.id, new.field), new)
        first = min(old.first, new.first)
        steps = max(each.first + len(each.values) for each in (old, new)) - first
        before, after = old.between(first, steps), new.between(first, steps)
        values = np.where(np.isnan(after), before, after).tolist()
        series[key] = Series(*key, first, tuple(None if math.isnan(mw) else mw for mw in values))
    events = list(earlier.events)
    for event in later.events:
        same = (event.kind, event.id, event.step)
        events = [*(old for old in events if (old.kind, old.id, old.step) != same), event]
    return Changes(tuple(series.values()), tuple(events))
