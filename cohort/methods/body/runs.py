"""Runs of samples: finding them and filling them."""

import numpy as np
from numpy.typing import NDArray

from cohort.methods.signal.windows import Stretches, ranges_of


def runs_of(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """First and one-past-last index of each run of true values, shape (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def all_finite(values: NDArray[np.floating]) -> NDArray[np.bool_]:
    """The samples at which every row of ``values`` (row, time) is known."""
    return np.asarray(np.isfinite(values).all(axis=0))


def finite_stretches(values: NDArray[np.floating], stretches: Stretches) -> list[tuple[int, int]]:
    """Split sample ranges (by default the whole) wherever any row of ``values`` is NaN."""
    finite = all_finite(np.atleast_2d(values))
    parts = []
    for first, last in ranges_of(stretches, finite.size):
        for start, stop in runs_of(finite[first:last]):
            parts.append((int(first + start), int(first + stop)))
    return parts


def odd_length(seconds: float, sfreq: float) -> int:
    """A window's length in samples, odd so that it shifts nothing."""
    return 2 * int(seconds * sfreq / 2) + 1


def robust_sd(values: NDArray[np.floating]) -> float:
    """The standard deviation by the median absolute deviation; zero without values."""
    if not values.size:
        return 0.0
    # A Gaussian's SD is 1.4826 times its median absolute deviation.
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def fill_missing(values: NDArray[np.floating], longest: float = np.inf) -> NDArray[np.float64]:
    """Fill runs of up to ``longest`` NaN samples by PCHIP. Those at either end stay."""
    from scipy.interpolate import PchipInterpolator  # slow to load, and the readers need none

    filled = np.array(values, dtype=float)
    missing = ~np.isfinite(filled)
    known = np.flatnonzero(~missing)
    for start, stop in runs_of(missing):
        missing[start:stop] = stop - start <= longest and start > 0 and stop < filled.size
    if missing.any():
        filled[missing] = PchipInterpolator(known, filled[known])(np.flatnonzero(missing))
    return filled
