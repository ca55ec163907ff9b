"""Peaks, scores of single trials and of conditions, and how precise those scores are."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.methods.measures.time_frequency import Scale, scaled
from cohort.methods.signal.windows import in_window

Polarity = Literal["positive", "negative"]
Floats = NDArray[np.float64]


def find_peak(
    wave: NDArray[np.floating],
    times: NDArray[np.floating],
    window: Sequence[float],
    polarity: Polarity,
) -> int | None:
    """The sample of the highest local maximum, or deepest local minimum, inside a window (s).

    A sample at the window's edge counts only if the wave turns there. None if it turns nowhere.
    """
    from scipy.signal import find_peaks

    upright = wave
    if polarity != "positive":
        upright = -wave
    peaks = find_peaks(upright)[0]
    peaks = peaks[in_window(times, window)[peaks]]
    if not peaks.size:
        return None
    return int(peaks[upright[peaks].argmax()])


class Score(NamedTuple):
    """One recording's score in one condition."""

    value: Floats
    sme: Floats
    """Standardised measurement error: the standard error of ``value`` over trials."""
    odd: Floats
    """The score from the first, third, fifth ... trial alone."""
    even: Floats


def score(trials: Floats, scale: Scale = "raw", baselines: Floats | None = None) -> Score:
    """Summarise trials' window means, shape (trial, ...), in the order they were recorded.

    Power is averaged before the logarithm is taken. For dB, ``baselines`` holds each trial's mean
    power in the baseline. The error of a logarithmic score comes from the delta method.
    """
    if baselines is None:
        baselines = np.ones_like(trials)
    missing = np.full(trials.shape[1:], np.nan)

    def of(part: slice) -> Floats:
        if not len(trials[part]):
            return missing
        return scaled(trials[part].mean(axis=0), scale, baselines[part].mean(axis=0))

    sme = missing
    if len(trials) > 1:
        influence = trials
        if scale != "raw":
            # ln(mean power / mean baseline) changes with the relative change of either mean.
            with np.errstate(invalid="ignore", divide="ignore"):
                relative = trials / trials.mean(axis=0) - baselines / baselines.mean(axis=0)
            per_decade = 10 if scale == "db" else 1
            influence = relative * per_decade / np.log(10)
        sme = influence.std(axis=0, ddof=1) / np.sqrt(len(trials))
    return Score(
        value=of(slice(None)), sme=sme, odd=of(slice(0, None, 2)), even=of(slice(1, None, 2))
    )


def spearman_brown(r: Floats) -> Floats:
    """The reliability of a whole score, from the correlation between its halves."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(r > -1, 2 * r / (1 + r), np.nan)


def signal_to_noise(
    waves: NDArray[np.floating],
    times: NDArray[np.floating],
    window: Sequence[float],
    noise: Sequence[float],
) -> NDArray[np.float64]:
    """The mean of waves (..., time) in ``window`` over their SD in ``noise``, both in seconds.

    The measure of Klug & Gramann (2021). The mean is taken relative to that of the noise window,
    and keeps its sign. Where the noise window is constant, the ratio is NaN.
    """
    baseline = waves[..., in_window(times, noise, "noise")].astype(np.float64)
    spread = baseline.std(axis=-1, ddof=min(baseline.shape[-1] - 1, 1))
    amplitude = waves[..., in_window(times, window)].mean(axis=-1, dtype=np.float64)
    return (amplitude - baseline.mean(axis=-1)) / np.where(spread > 0, spread, np.nan)
