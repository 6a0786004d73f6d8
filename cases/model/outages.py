"""Which lines can be lost without splitting an island."""

from collections import Counter
from collections.abc import Sequence
from typing import cast

import networkx as nx

from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import quoted, suggestion


def bridges(ends: Sequence[tuple[int, int]]) -> list[bool]:
    """For each line, given by its ends, whether it lies on no loop. Parallel lines form a loop."""
    circuits = Counter(map(frozenset, ends))
    found = {frozenset(cast("tuple[int, int]", edge)) for edge in nx.bridges(nx.Graph(list(ends)))}
    return [pair in found and circuits[pair] == 1 for pair in map(frozenset, ends)]


def splitting_lines(problem: Problem) -> list[str]:
    """The ids of the lines whose outage splits an island."""
    flags = bridges([(line.from_bus, line.to_bus) for line in problem.lines])
    return [line.id for line, splits in zip(problem.lines, flags, strict=True) if splits]


def require_valid_outages(problem: Problem) -> None:
    lines, splitting = {line.id: line for line in problem.lines}, set(splitting_lines(problem))
    for name, count in Counter(problem.contingencies).items():
        if name not in lines:
            is_link = any(link.id == name for link in problem.links)
            hint = "; the outage of a link is not modelled" if is_link else suggestion(name, lines)
            raise InputError(f"no line has the id {quoted(name)}{hint}")
        if count > 1:
            raise InputError(f"{quoted(name)} is repeated")
        if name in splitting:
            raise InputError(
                f"line {quoted(name)} is the only path from bus {lines[name].from_bus} to bus "
                f"{lines[name].to_bus}, so its outage splits an island; leave it out"
            )
