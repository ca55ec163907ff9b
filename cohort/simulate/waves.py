"""Random time courses."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfftfreq

from cohort.simulate.head import Array
from cohort.simulate.settings import Settings


def coloured(
    rng: np.random.Generator, settings: Settings, power: Callable[[Array], Array], n_rows: int = 1
) -> Array:
    """Gaussian noise (row, time) of unit RMS, whose spectrum is ``power(frequencies)``."""
    length = next_fast_len(settings.n_samples, real=True)
    amplitudes = np.sqrt(power(rfftfreq(length, 1 / settings.sfreq)))
    amplitudes[0] = 0.0
    # Pairs of draws are the real and imaginary parts.
    spectra = rng.standard_normal((n_rows, 2 * len(amplitudes))).view(complex) * amplitudes
    return unit_rms(irfft(spectra, length)[:, : settings.n_samples])


def unit_rms(waves: Array) -> Array:
    return waves / np.sqrt((waves**2).mean(axis=-1, keepdims=True))


def aperiodic(frequencies: Array, exponent: float = 1.5) -> Array:
    """A 1/f spectrum that levels off below 2 Hz, and is one there."""
    return 1 / (1 + (frequencies / 2) ** exponent)


def envelope(rng: np.random.Generator, settings: Settings, depth: float, rate: float) -> Array:
    """A log-normal gain of unit RMS that changes at up to about ``rate`` Hz."""
    slow = coloured(rng, settings, lambda f: 1 / (1 + (f / rate) ** 4))[0]
    return unit_rms(np.exp(depth * slow))


def rhythm(rng: np.random.Generator, settings: Settings, frequency: float, height: float) -> Array:
    """Cortical activity of unit RMS: 1/f with a peak and its harmonic, waxing and waning.

    The waxing and waning makes it super-Gaussian, which is what lets ICA find it.
    """

    def power(f: Array) -> Array:
        peak = np.exp(-0.5 * ((f - frequency) / 1.0) ** 2)
        harmonic = 0.15 * np.exp(-0.5 * ((f - 2 * frequency) / 2.5) ** 2)
        return aperiodic(f) * (1 + height * (peak + harmonic))

    carrier = coloured(rng, settings, power)[0]
    return unit_rms(carrier * envelope(rng, settings, depth=0.4, rate=1.0))


def onsets(
    rng: np.random.Generator, settings: Settings, shortest: float, mean: float, margin: float
) -> NDArray[np.int64]:
    """Samples of a Poisson process with a dead time, ``margin`` seconds from both ends."""
    waits = shortest + rng.exponential(mean - shortest, int(settings.duration / shortest) + 1)
    times = margin + np.cumsum(waits) - shortest
    return np.round(times[times < settings.duration - margin] * settings.sfreq).astype(np.int64)


def add_at(wave: Array, start: int, shape: Array) -> None:
    """Add ``shape`` to ``wave`` from a sample on, as far as it fits."""
    part = wave[start : start + len(shape)]
    part += shape[: len(part)]
