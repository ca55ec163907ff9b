"""The unbroken parts of a signal, as ranges of samples with the stop excluded."""

from collections.abc import Sequence

import numpy as np

Ranges = Sequence[tuple[int, int]]
Stretches = Ranges | None
"""``None`` stands for the whole signal."""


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
