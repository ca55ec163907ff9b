"""Counting unusually high values."""

import numpy as np
from numpy.typing import NDArray


def count_outliers(scores: NDArray[np.float64], sigma: float) -> int:
    """How many scores go when those above mean + ``sigma`` SD are dropped until none is left."""
    rest = scores
    while rest.size > 2:
        usual = rest <= rest.mean() + sigma * rest.std(ddof=1)
        if usual.all():
            break
        rest = rest[usual]
    return scores.size - rest.size
