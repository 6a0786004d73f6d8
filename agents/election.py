"""Root election by Santoro's Yo-Yo algorithm, whose message count does not depend on timing.

Links point from the better candidate to the worse. Sources send themselves down, votes come back up,
links that carried a loser turn round, and redundant ones are pruned, until one source is left.
"""

from deeds.agents.program import Program, Send, receive
from deeds.protocol.messages.tree import Candidate, Vote


def _rank(candidate: Candidate) -> tuple[int, int]:
    return -candidate.degree, candidate.bus


def elect(bus: int, neighbours: tuple[int, ...]) -> Program[tuple[bool, dict[int, int]]]:
    """Returns whether this bus is the root, and its neighbours' degrees, from best candidate to worst."""
    own = Candidate(degree=len(neighbours), bus=bus)
    for neighbour in neighbours:
        yield Send(neighbour, own)
    ranks = {}
    for neighbour in neighbours:
        ranks[neighbour] = _rank((yield from receive(neighbour, Candidate)))
    above = [neighbour for neighbour in neighbours if ranks[neighbour] < _rank(own)]
    below = [neighbour for neighbour in neighbours if ranks[neighbour] > _rank(own)]
    unbeaten = not above
    while above or below:
        above, below = yield from _yo_yo(own, above, below)
        unbeaten = unbeaten and not above
    return unbeaten, {other: -ranks[other][0] for other in sorted(neighbours, key=ranks.__getitem__)}


def _yo_yo(own: Candidate, above: list[int], below: list[int]) -> Program[tuple[list[int], list[int]]]:
    offers = {}
    for neighbour in above:
        offers[neighbour] = yield from receive(neighbour, Candidate)
    best = min(offers.values(), key=_rank, default=own)
    for neighbour in below:
        yield Send(neighbour, best)
    new_above: list[int] = []
    new_below: list[int] = []
    survived = True
    for neighbour in below:
        vote = yield from receive(neighbour, Vote)
        survived = survived and vote.agree
        if not vote.prune:
            (new_below if vote.agree else new_above).append(neighbour)
    # One link per candidate is enough, and a leaf with a single candidate needs none.
    kept = {offer.bus: neighbour for neighbour, offer in offers.items()}
    leaf = len(kept) == 1 and not new_above and not new_below
    for neighbour, offer in offers.items():
        vote = Vote(agree=survived and offer.bus == best.bus, prune=leaf or kept[offer.bus] != neighbour)
        yield Send(neighbour, vote)
        if not vote.prune:
            (new_above if vote.agree else new_below).append(neighbour)
    return new_above, new_below
