"""Parts of an axis: windows in seconds or hertz, and unbroken stretches of samples."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError

_ROUNDING = 1e-6  # of the step between two points
Ranges = Sequence[tuple[int, int]]
Stretches = Ranges | None
"""``None`` stands for the whole signal."""


def within(axis: NDArray[np.floating], window: Iterable[float]) -> NDArray[np.bool_]:
    """Which points of an ascending axis lie in a window, both ends included.

    Every baseline, window and band is turned into samples here, so that they all agree.
    """
    low, high = window
    slack = _ROUNDING * _steps(axis).max()
    return (axis >= low - slack) & (axis <= high + slack)


def in_window(
    axis: NDArray[np.floating], window: Iterable[float], setting: str = "window", unit: str = "s"
) -> NDArray[np.bool_]:
    """Like ``within``, for a window that must hold a point and must not be shortened.

    A window that reaches a whole step beyond the axis is refused.
    """
    low, high = window
    steps = _steps(axis)
    slack = _ROUNDING * steps.max()
    if low <= axis[0] - steps[0] + slack or high >= axis[-1] + steps[-1] - slack:
        in_unit = ", in seconds" if unit == "s" else ""
        raise DataError(
            f"{setting}: {low:g} to {high:g} {unit} reaches beyond the data, which run from "
            f"{axis[0]:g} to {axis[-1]:g} {unit}. Choose a range inside them{in_unit}."
        )
    inside = within(axis, (low, high))
    if not inside.any():
        raise DataError(
            f"{setting}: no sample lies between {low:g} and {high:g} {unit}. Widen the range."
        )
    return inside


def _steps(axis: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.diff(axis) if len(axis) > 1 else np.array([1e-3])


def ranges_of(stretches: Stretches, n_samples: int) -> list[tuple[int, int]]:
    """The stretches that hold a sample."""
    ranges = [(0, n_samples)] if stretches is None else stretches
    return [(int(start), int(stop)) for start, stop in ranges if stop > start]


def window_starts(ranges: Ranges, length: int, hop: int) -> list[int]:
    """The first sample of each whole window. Windows begin anew in each range."""
    return [first for start, stop in ranges for first in range(start, stop - length + 1, hop)]


def usual_length(ranges: Ranges) -> int:
    """The greatest length such that half of all samples lie in ranges at least that long."""
    lengths = np.sort([stop - start for start, stop in ranges])[::-1]
    return int(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)]) if ranges else 0
