"""Bad channels by repeated random sample consensus (Bigdely-Shamlo 2015; Klug et al. 2022)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.methods.signal.filters import HAMMING_WIDTH, apply_fir, fir_kernel
from cohort.methods.signal.splines import spline_kernel, spline_weights, unit_sphere
from cohort.methods.signal.windows import Stretches, ranges_of, window_starts

_FEWEST_CHANNELS = 12  # a quarter of them is the least that carries a spline

# Cutoffs and transition widths in Hz. Drift and line noise do not follow the spline.
_HIGHPASS, _HIGHPASS_WIDTH = 0.5, 0.5
_LOWPASS, _LOWPASS_WIDTH = 47.5, 5.0
_LEAST_RATE = 100.0  # twice the highest frequency that the low-pass leaves
_BLOCK_VALUES = 2**18  # predictions held at once
_VECTOR = 32  # samples; products are fastest in multiples of this


@dataclass(frozen=True)
class Consensus:
    """The verdict on each channel and the evidence for it."""

    bad: NDArray[np.bool_]
    over_cap: NDArray[np.bool_]
    """Voted bad, and spared because worse channels fill the cap."""
    votes: NDArray[np.float64]
    """Share of the repetitions that found the channel bad."""
    broken: NDArray[np.float64]
    """Share of the windows below the threshold, shape (repetition, channel)."""
    correlation: NDArray[np.float64]
    """With the prediction, the mean over repetitions, shape (window, channel)."""
    window_start: NDArray[np.int64]
    """First sample of each window."""


def ransac_bad_channels(
    data: NDArray[np.floating],
    sfreq: float,
    positions: NDArray[np.float64],
    *,
    stretches: Stretches = None,
    min_correlation: float = 0.8,
    max_broken: float = 0.3,
    n_repetitions: int = 10,
    vote: float = 0.5,
    max_share: float = 0.2,
    window: float = 5.0,
    n_subsets: int = 50,
    subset_share: float = 0.25,
    seed: int = 0,
) -> Consensus:
    """Find channels that random subsets of all channels cannot predict.

    Parameters
    ----------
    data : shape (channel, time)
        Unfiltered EEG in any unit and reference.
    positions : shape (channel, 3), metres
    stretches
        The sample ranges to use. Neither a filter nor a window crosses their ends.
    min_correlation
        A window is broken if the channel correlates less than this with its median prediction.
    max_broken
        A repetition finds a channel bad if more than this share of its windows is broken.
    n_repetitions, vote
        A channel is bad if more than the share ``vote`` of the repetitions find so. Each draws
        subsets of its own.
    max_share
        At most this share of the channels, the worst, is bad.
    window
        Seconds.
    n_subsets, subset_share
        Subsets in a repetition, and the share of the channels in each.
    """
    n_channels = len(data)
    if n_channels < _FEWEST_CHANNELS:
        raise DataError(
            f"RANSAC needs at least {_FEWEST_CHANNELS} usable EEG channels with positions, and "
            f"there are {n_channels}. Find bad channels in another way."
        )
    ranges = ranges_of(stretches, data.shape[1])
    length = round(window * sfreq)
    starts = window_starts(ranges, length, length)
    if not starts:
        longest = max((b - a for a, b in ranges), default=0) / sfreq
        raise DataError(
            f"RANSAC's window of {window:g} s is longer than the longest unbroken part of the "
            f"recording, {longest:g} s. Set a shorter `window`."
        )
    windows = _prepared_windows(data, sfreq, ranges, starts, length)

    directions = unit_sphere(positions)
    kernel = spline_kernel(directions @ directions.T)
    size = max(round(subset_share * n_channels), 3)
    correlation = np.empty((n_repetitions, len(starts), n_channels))
    for repetition, rng in enumerate(np.random.default_rng(seed).spawn(n_repetitions)):
        subsets = np.array([rng.choice(n_channels, size, replace=False) for _ in range(n_subsets)])
        # Each subset predicts every channel, its own members too.
        weights = np.empty((n_subsets, n_channels, size), dtype=np.float32)
        for number, subset in enumerate(subsets):
            weights[number] = spline_weights(kernel[np.ix_(subset, subset)], kernel[:, subset])
        correlation[repetition] = _correlations(windows, subsets, weights)
    # The average reference gives a dead channel a signal, which near the vertex is predictable.
    dead = [np.ptp(data[:, start : start + length], axis=1) == 0 for start in starts]
    correlation[:, dead] = 0

    broken = (correlation < min_correlation).mean(axis=1)
    votes = (broken > max_broken).mean(axis=0)
    # By votes; of equal votes by broken windows, and then by correlation.
    worst_first = np.lexsort((correlation.mean(axis=(0, 1)), -broken.mean(axis=0), -votes))
    within_cap = np.argsort(worst_first) < math.floor(max_share * n_channels + 1e-9)
    voted = votes > vote
    return Consensus(
        voted & within_cap,
        voted & ~within_cap,
        votes,
        broken,
        correlation.mean(axis=0),
        np.array(starts),
    )


def _prepared_windows(
    data: NDArray[np.floating], sfreq: float, ranges: Stretches, starts: list[int], length: int
) -> NDArray[np.float32]:
    """Band-passed and average-referenced, shape (window, channel, time), each of unit size."""
    kernel = _highpass(sfreq)
    if sfreq > _LEAST_RATE:
        kernel = np.convolve(kernel, _lowpass(sfreq))
    stride = max(int(sfreq / _LEAST_RATE), 1)  # after the low-pass, more samples tell no more
    samples = np.add.outer(starts, np.arange(0, length, stride))
    windows = np.empty((len(samples), len(data), samples.shape[1]))
    for channel, row in enumerate(data):
        windows[:, channel] = apply_fir(row, kernel, ranges)[samples]
    if not np.isfinite(windows).all():
        raise DataError("The data hold NaN or infinite values. Leave them out with `stretches`.")
    # The average over one channel more, the unrecorded reference, which keeps the rank.
    windows -= windows.sum(axis=1, keepdims=True) / (len(data) + 1)
    # Single precision halves the time, and correlations only meet a threshold.
    size = np.maximum(windows.max(axis=(1, 2)), -windows.min(axis=(1, 2)))
    windows /= np.where(size > 0, size, 1)[:, None, None]
    return windows.astype(np.float32)


def _order(sfreq: float, width: float) -> int:
    return 2 * math.ceil(HAMMING_WIDTH * sfreq / width / 2)


def _highpass(sfreq: float) -> NDArray[np.float64]:
    return fir_kernel(sfreq, highpass=_HIGHPASS, order=_order(sfreq, _HIGHPASS_WIDTH))


def _lowpass(sfreq: float) -> NDArray[np.float64]:
    return fir_kernel(sfreq, lowpass=_LOWPASS, order=_order(sfreq, _LOWPASS_WIDTH))


def _correlations(
    windows: NDArray[np.float32], subsets: NDArray[np.int64], weights: NDArray[np.float32]
) -> NDArray[np.float64]:
    """Each channel's uncentred correlation with the median of its predictions, in each window."""
    from cohort.methods.rejection.median import lower_median

    n_subsets, (_, n_channels, length) = len(subsets), windows.shape
    step = max(_BLOCK_VALUES // (n_subsets * n_channels * _VECTOR), 1) * _VECTOR
    # One buffer serves throughout: fresh memory for each block would double the time.
    buffer = np.empty(n_subsets * n_channels * step, dtype=np.float32)
    predicted, correlations = np.empty((n_channels, length)), np.empty(windows.shape[:2])
    for correlation, samples in zip(correlations, windows, strict=True):
        for first in range(0, length, step):
            block = samples[:, first : first + step]
            predictions = buffer[: n_subsets * block.size].reshape(n_subsets, *block.shape)
            np.matmul(weights, block[subsets], out=predictions)
            medians = lower_median(predictions.reshape(n_subsets, -1))
            predicted[:, first : first + step] = medians.reshape(block.shape)
        actual = samples.astype(np.float64)
        norms = np.sqrt(np.vecdot(actual, actual) * np.vecdot(predicted, predicted))
        correlation[:] = np.vecdot(actual, predicted) / np.where(norms > 0, norms, np.inf)
    return correlations


def noisiness(
    data: NDArray[np.floating], sfreq: float, stretches: Stretches = None
) -> NDArray[np.float64]:
    """Each channel's ratio of amplitude above and below 47.5 Hz, as a robust z across channels."""
    if sfreq <= _LEAST_RATE:
        raise DataError(
            f"The test for noisy channels looks above {_LEAST_RATE / 2:g} Hz, which a sampling "
            f"rate of {sfreq:g} Hz does not hold. Leave it out."
        )
    ranges = ranges_of(stretches, data.shape[1])
    used = np.concatenate([np.arange(start, stop) for start, stop in ranges])
    highpass = _highpass(sfreq)
    reference = data.sum(axis=0, dtype=np.float64) / (len(data) + 1)
    ratios = np.empty(len(data))
    for channel, row in enumerate(data):
        whole = apply_fir(row - reference, highpass, ranges)
        low = apply_fir(whole, _lowpass(sfreq), ranges)
        ratios[channel] = _spread((whole - low)[used]) / (_spread(low[used]) or np.inf)
    return (ratios - np.median(ratios)) / (_spread(ratios) or np.inf)


def _spread(values: NDArray[np.float64]) -> float:
    """The standard deviation, estimated from the median absolute deviation."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def longest_flat(data: NDArray[np.floating], stretches: Stretches = None) -> NDArray[np.int64]:
    """Each channel's longest run of equal samples."""
    ranges = ranges_of(stretches, data.shape[1])

    def longest(piece: NDArray[np.floating]) -> int:
        changes = np.flatnonzero(np.diff(piece)) + 1
        return int(np.diff(np.r_[0, changes, piece.size]).max())

    lengths = []
    for row in data:
        lengths.append(max(longest(row[start:stop]) for start, stop in ranges))
    return np.array(lengths)
