"""Finds the device that a table means by an id or a bus."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.model.problem import KINDS
from deeds.cases.model.shunts import is_shunt
from deeds.cases.remarks import quoted, some, suggestion
from deeds.cases.spreadsheets.cells import folded

Entry = dict[str, Any]

_NOUNS = {kind.key: kind.part.noun for kind in KINDS}


class Buses:
    def __init__(self, numbers: Sequence[int], names: Sequence[str]) -> None:
        names = [folded(name) for name in names]
        shared = {name for name, count in Counter(names).items() if count > 1}
        self._named = {name: bus for name, bus in zip(names, numbers, strict=False) if name not in shared}
        # Where buses are named by numbers, a number is a name, and never the one that the reader gave a bus.
        self._numbers = set() if any(map(str.isdigit, names)) else set(numbers)

    def find(self, text: str) -> int | None:
        """The bus that `5`, `Bus 5` or its name stands for, if the problem has it."""
        bare = re.sub(r"^(?:bus|node|knoten|noeud|nœud)?[ _#-]{0,2}", "", folded(text))
        number = re.fullmatch(r"([0-9]{1,16})(?:[.,]0+)?", bare)
        for name in (folded(text), number[1] if number else bare):
            if name in self._named:
                return self._named[name]
        return int(number[1]) if number and int(number[1]) in self._numbers else None


class Units:
    """A problem's devices of one kind, in the problem format, open to change."""

    def __init__(self, data: dict[str, Any], kind: str) -> None:
        self.kind = kind
        self.noun: str = _NOUNS[kind]
        self.entries: list[Entry] = data.setdefault(kind, [])
        self.bus_in = Buses(data["buses"], data.get("bus_names", ())).find
        self._by_name: dict[str, list[Entry]] = defaultdict(list)
        self._by_bus: dict[int, list[Entry]] = defaultdict(list)
        for entry in self.entries:
            self._index(entry)

    def _index(self, entry: Entry) -> None:
        self._by_name[folded(entry["id"])].append(entry)
        if "bus" in entry and not (self.kind == "loads" and is_shunt(entry["id"])):
            self._by_bus[entry["bus"]].append(entry)

    @property
    def ids(self) -> list[str]:
        return [entry["id"] for entry in self.entries]

    def add(self, entry: Entry) -> Entry:
        self.entries.append(entry)
        self._index(entry)
        return entry

    def knows(self, name: str) -> bool:
        return bool(self._alike(name))

    def _alike(self, name: str) -> list[Entry]:
        # The apostrophe is how a spreadsheet keeps an id such as =A1 as text.
        return self._by_name.get(folded(name)) or self._by_name.get(folded(name.removeprefix("'")), [])

    def named(self, name: str) -> Entry | None:
        alike = self._alike(name)
        found = [entry for entry in alike if entry["id"] == name] or alike
        if len(found) > 1:
            raise InputError(
                f"{quoted(name)} could be any of {some([quoted(entry['id']) for entry in found])}"
            )
        return found[0] if found else None

    def all_at(self, bus: int) -> list[Entry]:
        return self._by_bus.get(bus, [])

    def at(self, bus: int) -> Entry | None:
        found = self.all_at(bus)
        if len(found) > 1:
            ids = some([quoted(entry["id"]) for entry in found])
            raise InputError(f"bus {bus} has several {self.noun}s ({ids}); name one by its id")
        return found[0] if found else None

    def hint(self, name: str) -> str:
        return suggestion(name, self.ids) or f"; the problem's {self.noun}s are {some(self.ids) or 'none'}"
