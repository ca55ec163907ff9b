"""Outlier tests: for channels and segments of component activity (EPOS), and for scores."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from cohort.errors import DataError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_N_BINS = 1000  # of the histogram that gives each value's probability
_FEWEST_CHANNELS = 5
_SPECTRUM_FLOOR = -20.0  # dB re 1 µV²/Hz; a mean spectrum below it has been low-passed
_FLOOR_MARGIN = 10  # bins
_MOST_BURSTS = 0.2  # as a share of the segments


@dataclass(frozen=True)
class Outliers:
    """One test's verdict on each channel."""

    z: Array
    """NaN where the test does not apply."""
    bad: Mask


def channel_outliers(
    data: Array,
    sfreq: float,
    threshold: float = 3.29,
    frequencies: tuple[float, float] = (1, 125),
    second_look: bool = True,
) -> dict[str, Outliers]:
    """Test each channel's amplitude distribution and spectrum against the other channels'.

    Parameters
    ----------
    data : shape (channel, time), volts
    sfreq
        Sampling rate in Hz.
    threshold
        The z-score above which a channel is bad.
    frequencies
        The spectral test's range in Hz. It stops at the Nyquist frequency.
    second_look
        Repeat the spectral test once without the channels that it found. Its SD is not trimmed,
        so one very noisy channel hides another.

    Returns
    -------
    dict
        The tests ``"probability"``, ``"kurtosis"`` and ``"spectrum"``. Constant channels take no
        part: their z is NaN and no test flags them. That goes for all channels if under five vary.
    """
    if data.shape[1] < round(sfreq):
        raise DataError(
            f"finding bad channels needs at least 1 s of data, got {data.shape[1] / sfreq:.2f} s"
        )
    if not frequencies[0] < min(frequencies[1], sfreq / 2):
        raise DataError(
            f"the spectral test's range, {frequencies[0]:g} to {frequencies[1]:g} Hz, must rise "
            f"and start below the Nyquist frequency, {sfreq / 2:g} Hz"
        )
    ranges = np.ptp(data, axis=1)
    if not np.isfinite(ranges).all():
        raise DataError("finding bad channels needs finite data, but some samples are missing")
    live = np.flatnonzero(ranges > 0)
    probability, kurtosis, spectrum = np.full((3, len(data)), np.nan)
    if len(live) >= _FEWEST_CHANNELS:
        probability[live] = _trimmed_z(np.array([_surprise(data[i]).sum() for i in live]))
        kurtosis[live] = _trimmed_z(np.array([_kurtosis(data[i]) for i in live]))
        spectra = np.array([_spectrum(data[i], sfreq, frequencies) for i in live])
        spectra = _before_roll_off(spectra)
        spectrum[live] = _z(spectra).max(axis=1)
        if second_look:
            rest = spectrum[live] <= threshold
            spectrum[live[rest]] = _z(spectra[rest]).max(axis=1)
    return {
        "probability": Outliers(probability, np.abs(probability) > threshold),
        "kurtosis": Outliers(kurtosis, np.abs(kurtosis) > threshold),
        "spectrum": Outliers(spectrum, spectrum > threshold),
    }


def segment_outliers(
    activations: NDArray[np.floating],
    local_threshold: float = 20,
    global_threshold: float = 3.29,
    bursts: bool = True,
) -> dict[str, Mask]:
    """Test each segment's joint probability and kurtosis against the other segments'.

    Parameters
    ----------
    activations : shape (segment, component, time)
        Scaled so that each component's map has unit RMS; the pooled tests depend on it.
    local_threshold, global_threshold
        Two-sided z-scores, for single components and for all of them pooled. Among n segments no
        z exceeds (n - 1) / sqrt(n): 3.29 needs 13 segments to fire, and 20 needs 402.
    bursts
        Also test the components' summed improbability, on its high side, at ``global_threshold``.
        The pooled tests use each segment's own histogram, so they cannot see its amplitude.

    Returns
    -------
    dict
        For each reason, which segments it rejects.
    """
    n_segments, n_components, _ = activations.shape
    surprise, kurtosis = np.zeros((2, n_segments, n_components))
    if n_segments:
        for component in range(n_components):
            # Joint probability: J = -Σ ln p over a segment, with one histogram of all segments.
            surprise[:, component] = _surprise(activations[:, component]).sum(axis=1)
            kurtosis[:, component] = _kurtosis(activations[:, component])
    pooled_surprise = np.array([_surprise(segment).sum() for segment in activations])
    pooled_kurtosis = np.array([_kurtosis(segment.ravel()) for segment in activations])
    tests = {
        "improbable values in one component": np.abs(_z(surprise)).max(1) > local_threshold,
        "improbable values over all components": np.abs(_z(pooled_surprise)) > global_threshold,
        "kurtosis of one component": np.abs(_z(kurtosis)).max(1) > local_threshold,
        "kurtosis over all components": np.abs(_z(pooled_kurtosis)) > global_threshold,
    }
    if bursts:
        tests["burst"] = _high_outliers(surprise.sum(axis=1), global_threshold)
    return tests


def _high_outliers(values: Array, threshold: float) -> Mask:
    """Each of the highest is compared with those below it, lest they hide each other."""
    order, outlying = np.argsort(values), np.zeros(len(values), dtype=bool)
    for rank in range(len(values) - int(_MOST_BURSTS * len(values)), len(values)):
        if _z(values[order[: rank + 1]])[-1] > threshold:
            outlying[order[rank:]] = True
            break
    return outlying


def _surprise(values: NDArray[np.floating]) -> Array:
    """Each value's negative log frequency in the histogram of them all."""
    values = np.asarray(values, dtype=np.float64)
    low, high = values.min(), values.max()
    bins = ((values - low) / ((high - low) or 1.0) * (_N_BINS - 1)).astype(np.intp)
    counts = np.bincount(bins.ravel())
    return -np.log(np.maximum(counts, 1) / values.size)[bins]


def _kurtosis(values: NDArray[np.floating]) -> Array:
    """Along the last axis; zero, which no varying signal reaches, where that is constant."""
    squares = (values - values.mean(axis=-1, keepdims=True, dtype=np.float64)) ** 2
    # m₄/m₂², which is 3 for a Gaussian.
    return _ratio((squares**2).mean(axis=-1), squares.mean(axis=-1) ** 2)


def _spectrum(channel: Array, sfreq: float, frequencies: tuple[float, float]) -> Array:
    """Welch's density in dB re 1 µV²/Hz, from 1 s windows that keep their mean."""
    length = round(sfreq)
    window = np.hamming(length)
    pieces = channel[: len(channel) // length * length].reshape(-1, length)
    power = (np.abs(rfft(pieces * (1e6 * window))) ** 2).mean(axis=0) / (sfreq * window @ window)
    power[1 : (length + 1) // 2] *= 2  # one-sided
    low, high = (round(frequency * length / sfreq) for frequency in frequencies)
    band = power[min(low, len(power) - 1) : high + 1]
    return 10 * np.log10(np.maximum(band, np.finfo(float).tiny))


def _before_roll_off(spectra: Array) -> Array:
    """Spectra (channel, frequency) without the end that a low-pass has emptied."""
    below = np.flatnonzero(spectra.mean(axis=0) < _SPECTRUM_FLOOR)
    if below.size and below[0] > _FLOOR_MARGIN:
        return spectra[:, : below[0] + 1 - _FLOOR_MARGIN]
    return spectra


def _trimmed_z(values: Array) -> Array:
    """Standardise by the mean and SD of the values without a tenth at either end."""
    # The trimming is lopsided, as in EEGLAB: one value fewer goes at the bottom.
    cut = (len(values) + 5) // 10
    return _z(values, np.sort(values)[cut - 1 : len(values) - cut])


def _z(values: Array, sample: Array | None = None) -> Array:
    """Standardise along the first axis; zero where the sample differs only by rounding."""
    if sample is None:
        sample = values
    if len(sample) < 2:
        return np.zeros_like(values)
    mean, spread = sample.mean(axis=0), sample.std(axis=0, ddof=1)
    return _ratio(values - mean, np.where(spread > 1e-10 * np.abs(mean), spread, 0.0))


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def count_outliers(scores: NDArray[np.float64], sigma: float) -> int:
    """How many scores go when those above mean + ``sigma`` SD are dropped until none is left."""
    rest = scores
    while rest.size > 2:
        usual = rest <= rest.mean() + sigma * rest.std(ddof=1)
        if usual.all():
            break
        rest = rest[usual]
    return scores.size - rest.size
