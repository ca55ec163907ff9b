"""A subset of electrodes that is spread over the head as the whole cap is."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from cohort.errors import DataError

_TIE = 1e-9
"""Costs, in cap radii, that differ by less are equal: rounding must not choose between them."""


def spread_subset(
    positions: NDArray[np.floating], count: int, required: Sequence[int] = ()
) -> NDArray[np.intp]:
    """Choose the electrodes whose energy distance from all electrodes is least.

    That distance falls as the chosen ones lie nearer to all and further from each other, so they
    cover the cap and keep its centre. They are added one by one, and then exchanged while that
    helps. Of equally good electrodes the first is taken.

    Parameters
    ----------
    positions : shape (channel, 3)
    required
        Rows that must be among the chosen.

    Returns
    -------
    rows : shape (count,), ascending
    """
    chosen = list(dict.fromkeys(required))
    n_fixed = len(chosen)
    if not max(n_fixed, 1) <= count <= len(positions):
        raise DataError(
            f"cannot choose {count} of {len(positions)} channels, {n_fixed} of them required."
        )
    distances = cdist(positions, positions)
    distances /= distances.max() / 2 or 1
    to_all = distances.mean(axis=1)

    def cost_beside(others: list[int]) -> NDArray[np.float64]:
        cost = to_all - distances[others].sum(axis=0) / (len(others) + 1)
        cost[others] = np.inf
        return cost

    while len(chosen) < count:
        chosen.append(_first_least(cost_beside(chosen)))
    improved = True
    while improved:
        improved = False
        for place in range(n_fixed, count):
            cost = cost_beside(chosen[:place] + chosen[place + 1 :])
            best = _first_least(cost)
            if cost[best] < cost[chosen[place]] - _TIE:
                chosen[place] = best
                improved = True
    return np.sort(chosen)


def _first_least(cost: NDArray[np.float64]) -> int:
    return int(np.argmax(cost <= cost.min() + _TIE))
