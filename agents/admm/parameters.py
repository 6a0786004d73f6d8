"""ADMM's constants. None has a unit but `violation_mw`: the rest multiply the problem's own scales."""

from typing import NamedTuple


class Parameters(NamedTuple):
    first_penalty: float = 0.2
    """In typical prices per mean demand of a bus."""
    angle_penalty: float = 0.4
    """Against that of a flow, on a line of typical reactance."""
    relaxation: float = 1.8
    """Over-relaxation. 1 is plain ADMM, and below 2 converges."""

    first_adaptation: int = 3
    """Cycles before the penalty is first reviewed, and the fewest between reviews."""
    adaptation_spacing: float = 0.3
    """Reviews lie at least this share of the cycles so far apart, so that the penalty settles."""
    penalty_bias: float = 1.5
    """The penalty aims at this multiple of (the multipliers' change / the flows' and angles' change)."""
    least_change: float = 1.7
    """A smaller factor on the penalty is not worth the loss of the acceleration's memory."""
    most_change: float = 10.0
    penalty_range: float = 1e9
    """How far, as a factor, the penalty may move from its first value."""

    samples: int = 3
    """Iterates of each cycle that the acceleration keeps."""
    sample_spacing: int = 4
    """In rounds."""
    least_delay: int = 5
    """Rounds left for a sum to cross the tree, however small that is."""
    memory: int = 48
    """Samples that an extrapolation combines."""
    regularisation: float = 1e-9
    """Of its least squares."""
    least_gain: float = 0.01
    """Of the residual. While the iterates move at a steady pace, an extrapolation would only undo that."""
    safeguard: float = 1.5
    """An extrapolation is undone if the residual grows by this factor."""

    proximal_weight: float = 1e-2
    """On the variables of a bus whose steps are tied, against the penalty on its injection."""
    equality_weight: float = 1e5
    """The same for their equalities."""
    newton_steps: int = 200
    most_tied_rows: int = 1500
    """Such a bus inverts a dense matrix with a row for each step and each equality."""

    violation_mw: float = 5e-5
    """Half of what the verifier allows, since a negative reactance can make a PTDF exceed 1."""
    violation_share: float = 1e-5
    """Of the demand. It is the tighter limit on a feeder of kilowatts."""
    least_price: float = 1e-3
    """In typical prices: the scale of the dual residual where power is nearly free."""
    diverged: float = 1e5
    """The buses give up at prices this many times their highest marginal costs, summed."""


PARAMETERS = Parameters()
