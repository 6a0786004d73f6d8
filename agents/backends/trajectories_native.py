"""The trajectory pass in C. Importing this fails where the extension was not built."""

import numpy as np

from deeds.agents.backends import _trajectories
from deeds.agents.backends.trajectories import Lattice, Trials, Weighed, blank


def weigh(lattice: Lattice, trials: Trials, lags: int, with_loss: bool, widest: int = 2) -> Weighed:
    """`widest` caps the instruction set: 0 portable, 1 AVX2, 2 AVX-512."""
    out = blank(lattice, trials, lags, with_loss)
    given = (
        lattice.levels,
        lattice.welfare,
        lattice.ramps,
        trials.prices,
        trials.weights,
        trials.temperatures,
    )
    _trajectories.weigh(
        np.ascontiguousarray(lattice.starts, "i8"),
        *[np.ascontiguousarray(array, "f8") for array in (*given, trials.ranges)],
        *(out.best, out.scale, out.mean, out.variance, out.covariance, out.loss),
        trials.prices.shape[1],
        lags,
        widest,
    )
    return out
