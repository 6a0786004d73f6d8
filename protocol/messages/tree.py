"""Messages that elect the root, build the trees, and close the run."""

from deeds.protocol.messages.base import IntVector, Message, record


@record
class Candidate(Message):
    """The best candidate for root that the sender knows: most neighbours, then lowest bus number."""

    TYPE = "ELECT"
    degree: int
    bus: int


@record
class Vote(Message):
    """Whether the candidate that came over this link survived, and whether the link is still needed."""

    TYPE = "ELECT"
    agree: bool
    prune: bool


@record
class Token(Message):
    """The DFS token: the `count` buses that it has visited so far, as a bitmap without its empty blocks.

    A bus with one neighbour gets and returns an empty token, and its parent counts it.
    """

    TYPE = "DFS"
    count: int
    blocks: IntVector
    """Ascending. Block k covers the 256 bus numbers from 256 k."""
    bits: bytes
    """32 bytes for each block, lowest bit first."""


@record
class Subtree(Message):
    """Down, once: the receiver's part of the breadth-first tree, in pre-order.

    If it is empty, the sums follow the pseudo-tree.
    """

    TYPE = "TREE"
    buses: IntVector
    sizes: IntVector
    """[bus]: how many buses its subtree holds, itself included."""


@record
class Totals(Message):
    """A subtree's discounted welfare and generation cost under the final schedule."""

    TYPE = "TOTAL"
    welfare: float
    generation_cost: float
