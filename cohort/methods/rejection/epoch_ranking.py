"""Ranking epochs by their noise, and rejecting the worst (Klug et al. 2022)."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.methods.rejection.outliers import count_outliers
from cohort.methods.signal.filters import apply_fir, fir_kernel
from cohort.methods.signal.windows import Stretches, ranges_of, window_starts

_OUTLIER_SIGMA = 3.0
_NEGLIGIBLE = 1e-5  # of the usual SD; above the rounding of single precision


def epoch_features(epochs: NDArray[np.floating]) -> NDArray[np.float64]:
    """Four features of epochs (epoch, channel, time), shape (epoch, 4).

    Across channels: the mean of absolute means, the SD of means, the mean of SDs, the SD of SDs.
    """
    return _features(epochs[:, channel] for channel in range(epochs.shape[1]))


def _features(channels: Iterable[NDArray[np.floating]]) -> NDArray[np.float64]:
    """The same from one channel's epochs (epoch, time) after another."""
    moments = []
    for epochs in channels:
        mean = epochs.mean(axis=1, dtype=np.float64)
        sd = epochs.std(axis=1, ddof=1, dtype=np.float64)
        moments.append((mean, sd))
    if not moments or not np.isfinite(moments).all():
        raise DataError("Epochs can be ranked only if they have channels, and no missing values.")
    means, sds = np.swapaxes(moments, 0, 1)  # each (channel, epoch)
    ddof = min(len(means) - 1, 1)  # a single channel has an SD of 0, not NaN
    # The paper has no absolute value, but in average reference the signed means would cancel.
    return np.column_stack(
        [np.abs(means).mean(0), means.std(0, ddof=ddof), sds.mean(0), sds.std(0, ddof=ddof)]
    )


def noise_scores(
    features: NDArray[np.float64], weights: Sequence[float] = (1, 1, 1, 1)
) -> NDArray[np.float64]:
    """Sum the features, each relative to its median: a usual epoch scores the sum of the weights.

    A feature whose median is only rounding, like the means of centred epochs, is left out.
    """
    medians = np.median(features, axis=0)
    usual_sd = medians[2]
    telling = medians > _NEGLIGIBLE * usual_sd
    return features[:, telling] / medians[telling] @ np.asarray(weights, dtype=float)[telling]


def reject_worst(
    scores: NDArray[np.float64],
    *,
    n_keep: int | None = None,
    share: float = 0.0,
    outliers: bool = False,
) -> NDArray[np.bool_]:
    """Mark the highest scores: all but ``n_keep``, or else a ``share`` and perhaps the outliers.

    Of equal scores the later go first, so the count is always exact.
    """
    if n_keep is None:
        # The nearest whole number, and a half upwards even where rounding left it just short.
        n_keep = math.floor(scores.size * (1 - share) + 0.5 + 1e-9)
        if outliers:
            n_keep -= count_outliers(scores, _OUTLIER_SIGMA)
        n_keep = max(n_keep, 1)
    elif n_keep > scores.size:
        raise DataError(
            f"n_keep is {n_keep}, but there are only {scores.size} epochs. Keep fewer, or reject a "
            "share."
        )
    rejected = np.ones(scores.size, dtype=bool)
    rejected[np.argsort(scores, kind="stable")[:n_keep]] = False
    return rejected


class Windows(NamedTuple):
    """Overlapping windows of a continuous signal."""

    start: NDArray[np.int64]
    length: int
    features: NDArray[np.float64]


def window_features(
    data: NDArray[np.floating],
    sfreq: float,
    stretches: Stretches = None,
    window: float = 0.5,
    overlap: float = 0.125,
    highpass: float | None = 10.0,
) -> Windows:
    """The features of windows (seconds) in a high-passed copy of ``data`` (channel, time)."""
    ranges = ranges_of(stretches, data.shape[1])
    length = max(round(window * sfreq), 2)
    step = max(length - round(overlap * sfreq), 1)
    starts = np.array(window_starts(ranges, length, step))
    if not starts.size:
        raise DataError(f"No window of {window:g} s fits the recording. Set a shorter `window`.")
    # A transition of 2 Hz at any rate, as the published order gives at 250 Hz.
    kernel = fir_kernel(sfreq, highpass, order=2 * round(0.824 * sfreq))
    channels = (sliding_window_view(apply_fir(row, kernel, ranges), length)[starts] for row in data)
    return Windows(starts, length, _features(channels))


def covered_ranges(
    starts: NDArray[np.int64], length: int, margin: int, stretches: Sequence[tuple[int, int]]
) -> NDArray[np.int64]:
    """Merge windows and their margins into ranges (range, 2) that stay within their stretch."""
    ranges: list[list[int]] = []
    for first, last in stretches:
        for start in np.sort(starts[(starts >= first) & (starts < last)]):
            low, high = max(start - margin, first), min(start + length + margin, last)
            if ranges and low <= ranges[-1][1]:
                ranges[-1][1] = high
            else:
                ranges.append([low, high])
    return np.array(ranges, dtype=np.int64).reshape(-1, 2)
