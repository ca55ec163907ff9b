"""Starts and stops of movements that end where they began (Klug et al. 2022)."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from cohort.methods.body.runs import finite_stretches, odd_length
from cohort.methods.signal.windows import Stretches


def detect_movements(
    amount: NDArray[np.floating],
    sfreq: float,
    stretches: Stretches = None,
    *,
    quantile: float = 0.65,
    fraction: float = 0.05,
    buffer: float = 2.0,
    look_back: bool = True,
    min_duration: float = 0.0,
    min_height: float = 0.0,
) -> tuple[NDArray[np.intp], float]:
    """Find movements by a coarse threshold, and their limits by a fine one.

    Parameters
    ----------
    amount : (time,)
        Least at rest, such as a speed or a distance from the resting place.
    quantile, min_height
        The coarse threshold is this quantile of ``amount``, and at least ``min_height``.
    fraction, buffer, look_back
        The fine threshold lies this fraction of the range above the minimum, both taken over
        ``buffer`` seconds after the coarse crossing and, with ``look_back``, before it.

    Returns
    -------
    movements : (movement, 2)
        The first and the last sample above the fine threshold. A movement that is cut by the end
        of a stretch or by NaN is left out.
    threshold
        The coarse threshold.
    """
    parts = finite_stretches(amount, stretches)
    if not parts:
        return np.empty((0, 2), dtype=np.intp), np.nan
    coarse = float(np.quantile(np.concatenate([amount[a:b] for a, b in parts]), quantile))
    coarse = max(coarse, min_height)
    if look_back:
        size = odd_length(2 * buffer, sfreq)
        origin = 0
    else:
        size = odd_length(buffer, sfreq)
        origin = -(size // 2)  # the window begins at its sample
    found = []
    for first, last in parts:
        part = amount[first:last]
        low = minimum_filter1d(part, size, origin=origin, mode="nearest")
        high = maximum_filter1d(part, size, origin=origin, mode="nearest")
        fine = low + fraction * (high - low)
        triggers = np.flatnonzero((part > coarse) & (part > fine))
        done = 0
        # The first trigger after each movement starts the next, with the fine threshold there.
        while (index := np.searchsorted(triggers, done)) < triggers.size:
            at = int(triggers[index])
            start = at + 1 - _n_above(part[done : at + 1][::-1], fine[at])
            done = at + _n_above(part[at:], fine[at])
            if start > 0 and done < part.size and done - start > min_duration * sfreq:
                found.append((first + start, first + done - 1))
    return np.array(found, dtype=np.intp).reshape(-1, 2), coarse


def _n_above(values: NDArray[np.floating], level: float) -> int:
    """How many values at the start exceed the level."""
    # In blocks, since a movement is short beside the rest of the recording.
    for first in range(0, values.size, 1024):
        below = np.flatnonzero(values[first : first + 1024] <= level)
        if below.size:
            return first + int(below[0])
    return values.size
