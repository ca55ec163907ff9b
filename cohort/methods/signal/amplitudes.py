"""How large a signal is, whatever its offset and its drift."""

import numpy as np
from numpy.typing import NDArray

from cohort.methods.signal.windows import Ranges

Floats = NDArray[np.float64]

_N_EXCERPTS = 7
_LEAST_SAMPLES = 16
_CANCELLED = 0.05
"""What is left of a sum of channels, against what independent ones would give."""


def excerpt_ranges(n_samples: int, sfreq: float) -> list[tuple[int, int]]:
    """A few single seconds, spread over a recording."""
    length = min(n_samples, max(round(sfreq), _LEAST_SAMPLES))
    count = min(_N_EXCERPTS, n_samples // length)
    starts = np.linspace(0, n_samples - length, count).astype(int).tolist()
    return [(start, start + length) for start in starts]


def as_excerpts(pieces: list[NDArray[np.floating]]) -> Floats:
    """Stack pieces to (excerpt, channel, time). A channel is zero in a piece where it has holes."""
    excerpts = np.array(pieces, dtype=float)
    excerpts[~np.isfinite(excerpts).all(axis=-1)] = 0
    return excerpts


def excerpts_of(data: NDArray[np.floating], sfreq: float) -> Floats:
    """The ``excerpt_ranges`` of data (channel, time)."""
    ranges = excerpt_ranges(data.shape[1], sfreq)
    return as_excerpts([data[:, start:stop] for start, stop in ranges])


def usual_sizes(excerpts: Floats) -> Floats:
    """Each channel's median standard deviation about a straight line; 0 if it is flat."""
    ramp = np.linspace(-1, 1, excerpts.shape[-1])
    levelled = excerpts - excerpts[..., :1]  # leaves a flat channel at exactly zero
    slopes = levelled @ ramp / (ramp @ ramp)
    sizes = (levelled - slopes[..., np.newaxis] * ramp).std(axis=-1)
    return np.array([typical(row) for row in sizes.T])


def typical(sizes: Floats) -> float:
    """The median of the sizes that are not zero; 0 if all are."""
    live = sizes[sizes > 0]
    if not live.size:
        return 0.0
    return float(np.median(live))


def is_average_referenced(excerpts: Floats) -> bool:
    """Whether three or more channels sum to zero, but for rounding."""
    sizes = usual_sizes(excerpts)
    n_live = np.count_nonzero(sizes)
    (of_sum,) = usual_sizes(excerpts.sum(axis=1, keepdims=True))
    # A sum of n independent channels would be √n times their size.
    return bool(n_live >= 3 and of_sum < _CANCELLED * typical(sizes) * np.sqrt(n_live))


def blocks_of(stretches: Ranges, length: int) -> NDArray[np.int64]:
    """Cut stretches into sample ranges, shape (block, 2).

    Neighbours within a stretch share a sample, so that no step falls between two blocks.
    """
    blocks = []
    for start, stop in stretches:
        for first in range(start, stop - 1, length):
            blocks.append((first, min(first + length + 1, stop)))
    return np.array(blocks, dtype=np.int64).reshape(-1, 2)


def peak_to_peak(values: NDArray[np.floating], blocks: NDArray[np.int64]) -> Floats:
    """The range of one channel's values in each of the ``blocks_of`` it."""
    # reduceat goes from each index to the next, and takes no index past the end.
    padded, bounds = np.append(values, values[-1]), blocks.ravel()
    highest = np.maximum.reduceat(padded, bounds)[::2]
    lowest = np.minimum.reduceat(padded, bounds)[::2]
    return highest.astype(float) - lowest
