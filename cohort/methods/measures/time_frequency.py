"""Morlet power, inter-trial coherence, band power and spectra.

The wavelets and the scale of power are those of ``mne.time_frequency.tfr_array_morlet``. Trials
are transformed a few at a time, so no trial x frequency array ever exists.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from cohort.errors import DataError
from cohort.methods.signal.windows import in_window

Scale = Literal["raw", "log", "db"]
N_CYCLES = 3.5
"""The wavelet width of EPOS."""

_BLOCK_VALUES = 500_000  # transformed at once
_LEAST_COVERAGE = 0.95  # of a wavelet's energy, inside the epoch


def band_frequencies(band: Sequence[float]) -> NDArray[np.float64]:
    """Two log-spaced frequencies per hertz of the band, and one more, as in EPOS."""
    low, high = band
    return np.geomspace(low, high, max(2, round(2 * (high - low)) + 1))


def average_power(
    epochs: NDArray[np.floating],
    sfreq: float,
    freqs: ArrayLike,
    n_cycles: ArrayLike = N_CYCLES,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Power and phase coherence over trials.

    Parameters
    ----------
    epochs
        Shape (epoch, channel, time).
    freqs, n_cycles
        Frequencies in Hz, and the wavelet's cycles: one number, or one per frequency.

    Returns
    -------
    power, itc
        Shape (channel, frequency, time). Power is in the data's unit squared. Coherence runs from
        0 to 1, and is NaN for a single trial or a flat channel. Without trials both are NaN.
    """
    n_epochs, n_channels, n_times = epochs.shape
    power = np.zeros((n_channels, np.size(freqs), n_times))
    phase = np.zeros(power.shape, dtype=complex)
    with np.errstate(invalid="ignore", divide="ignore"):
        for _, frequency, coefficients in _transform(epochs, sfreq, freqs, n_cycles):
            squared = coefficients.real**2 + coefficients.imag**2
            power[:, frequency] += squared.sum(axis=0)
            # Coherence is the length of the mean of the coefficients, each scaled to length one.
            phase[:, frequency] += (coefficients * squared**-0.5).sum(axis=0)
        coherence = np.abs(phase) / n_epochs
        if n_epochs <= 1:
            coherence[:] = np.nan
        return power / n_epochs, coherence


def band_power(
    epochs: NDArray[np.floating],
    sfreq: float,
    band: Sequence[float],
    n_cycles: float = N_CYCLES,
) -> NDArray[np.float64]:
    """Each trial's power averaged over a band (Hz); shape (epoch, channel, time) in and out."""
    freqs = band_frequencies(band)
    power = np.zeros(epochs.shape)
    for trials, _, coefficients in _transform(epochs, sfreq, freqs, n_cycles):
        power[trials] += coefficients.real**2 + coefficients.imag**2
    power /= len(freqs)
    return power


def _transform(
    epochs: NDArray[np.floating], sfreq: float, freqs: ArrayLike, n_cycles: ArrayLike
) -> Iterator[tuple[slice, int, NDArray[np.complex128]]]:
    """Yield some trials, a frequency's index, and their coefficients (trial, channel, time)."""
    from mne.time_frequency import morlet

    n_epochs, n_channels, n_times = epochs.shape
    freqs = np.atleast_1d(np.asarray(freqs, dtype=float))
    check_wavelets(np.arange(n_times) / sfreq, sfreq, freqs, n_cycles)
    wavelets = morlet(sfreq, freqs, np.asarray(n_cycles, dtype=float), zero_mean=True)
    # Half a wavelet of zeros is enough: what wraps around falls outside the part that is kept.
    longest = max(len(wavelet) for wavelet in wavelets)
    n_fft = fft.next_fast_len(max(longest, n_times + longest // 2))
    kernels = []
    for wavelet in wavelets:
        padded = np.pad(wavelet, (0, n_fft - len(wavelet)))
        centred = np.roll(padded, -(len(wavelet) // 2))  # on sample 0, so that nothing is delayed
        kernels.append(fft.fft(centred))
    step = max(1, _BLOCK_VALUES // (n_channels * n_fft))
    for start in range(0, n_epochs, step):
        trials = slice(start, start + step)
        spectra = fft.fft(np.asarray(epochs[trials], dtype=np.float64), n_fft)
        for frequency, kernel in enumerate(kernels):
            yield trials, frequency, fft.ifft(spectra * kernel, overwrite_x=True)[..., :n_times]


def check_wavelets(
    times: NDArray[np.floating],
    sfreq: float,
    freqs: ArrayLike,
    n_cycles: ArrayLike = N_CYCLES,
    window: Sequence[float] | None = None,
    setting: str = "baseline",
) -> None:
    """Refuse wavelets that the rate cannot carry, or that hang over the ends of the epoch.

    Beyond the ends the signal counts as zero, which lowers power. On average over ``window``
    (by default, at the epoch's middle) 95 % of every wavelet's energy must lie inside the epoch.
    """
    freqs = np.atleast_1d(np.asarray(freqs, dtype=float))
    if freqs.min() <= 0 or freqs.max() >= sfreq / 2:
        raise DataError(
            f"Frequencies must lie above 0 and below {sfreq / 2:g} Hz, half the sampling rate, "
            f"but run from {freqs.min():g} to {freqs.max():g} Hz."
        )
    widths = _widths(freqs, n_cycles)
    width, frequency = widths.max(), freqs[widths.argmax()]
    if window is None:
        at = times.mean()
        problem = f"Epochs of {times[-1] - times[0]:g} s are too short"
    else:
        at = times[in_window(times, window, setting)]
        problem = f"{setting}: {window[0]:g} to {window[1]:g} s is too near the end of the epoch"
    # A wavelet's energy goes as exp(-t²/width²), so erf(t/width)/2 of it lies between 0 and t.
    coverage = (special.erf((times[-1] - at) / width) + special.erf((at - times[0]) / width)) / 2
    if np.mean(coverage) >= _LEAST_COVERAGE:
        return
    raise DataError(
        f"{problem} for the {frequency:g} Hz wavelet, so power would come out too low. Make the "
        f"epochs reach {edge_seconds(freqs, n_cycles):.2f} s beyond the times of interest, raise "
        "the lowest frequency, or use fewer cycles."
    )


def edge_seconds(freqs: ArrayLike, n_cycles: ArrayLike) -> float:
    """How far from either end of an epoch an oscillation's power is over 0.2 dB too low."""
    return 2 * float(_widths(freqs, n_cycles).max())


def _widths(freqs: ArrayLike, n_cycles: ArrayLike) -> NDArray[np.float64]:
    """The standard deviation of each wavelet's envelope, in seconds."""
    return np.asarray(n_cycles) / (2 * np.pi * np.asarray(freqs))


def rescale(
    power: NDArray[np.floating],
    times: NDArray[np.floating],
    scale: Scale,
    baseline: Sequence[float] | None = None,
) -> NDArray[np.float64]:
    """Power (..., time) as it is, as log10, or in dB against its mean over ``baseline`` (s)."""
    if scale != "db":
        return scaled(power, scale)
    if baseline is None:
        raise DataError("Power in dB needs a baseline, such as baseline = [-0.5, -0.2].")
    reference = power[..., in_window(times, baseline, "baseline")].mean(axis=-1, keepdims=True)
    return scaled(power, scale, reference)


def scaled(power: ArrayLike, scale: Scale, reference: ArrayLike = 1.0) -> NDArray[np.float64]:
    """Power as it is, as log10, or in dB against ``reference``. The log of zero is NaN."""
    power = np.asarray(power, dtype=np.float64)
    if scale == "raw":
        return power
    with np.errstate(invalid="ignore", divide="ignore"):
        if scale == "log":
            values = np.log10(power)
        else:
            ratio = power / reference
            values = 10 * np.log10(ratio)
    return np.where(np.isfinite(values), values, np.nan)


def spectrum(
    segments: Sequence[NDArray[np.floating]] | NDArray[np.floating], sfreq: float, n_fft: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Welch's spectrum over all half-overlapping Hann windows that fit inside the segments.

    Parameters
    ----------
    segments
        Epochs, or unbroken stretches of any lengths, each of shape (channel, time).
    n_fft
        Samples in a window.

    Returns
    -------
    freqs, density
        Hz, and the data's unit squared per Hz with shape (channel, frequency).
    """
    from scipy.signal import welch

    hop = n_fft - n_fft // 2
    total, n_windows = np.zeros(()), 0
    for segment in segments:
        per_block = max(1, _BLOCK_VALUES // (len(segment) * hop))
        for start in range(0, segment.shape[-1] - n_fft + 1, per_block * hop):
            block = segment[:, start : start + (per_block - 1) * hop + n_fft].astype(np.float64)
            count = (block.shape[-1] - n_fft) // hop + 1
            # Each block's mean is weighted by its windows, so that all windows count alike.
            total = total + count * welch(block, sfreq, "hann", n_fft)[1]
            n_windows += count
    if not n_windows:
        raise DataError(
            f"No unbroken part of the signal lasts the {n_fft / sfreq:g} s that the spectrum's "
            "window needs. Choose a shorter window."
        )
    return fft.rfftfreq(n_fft, 1 / sfreq), total / n_windows
