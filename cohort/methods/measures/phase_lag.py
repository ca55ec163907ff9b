"""The phase lag index (Stam et al. 2007)."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, hilbert, sosfiltfilt

from cohort.errors import DataError


def phase_lag_index(
    epochs: NDArray[np.floating], sfreq: float, band: tuple[float, float]
) -> NDArray[np.float64]:
    """How consistently one channel's phase leads another's within each epoch, from 0 to 1.

    Each epoch is filtered alone, by a Butterworth band-pass of order 4 run both ways, so that its
    neighbours' artifacts stay out of it.

    Parameters
    ----------
    epochs : array (epoch, channel, time)

    Returns
    -------
    array (epoch, pair)
        Pairs in the order of ``numpy.triu_indices(n_channels, 1)``; NaN where a channel is flat.
    """
    if not 0 < band[0] < band[1] < sfreq / 2:
        raise DataError(
            f"the phase lag index needs a band between 0 and {sfreq / 2:g} Hz, "
            f"not {band[0]:g} to {band[1]:g} Hz"
        )
    sections = butter(4, band, "bandpass", fs=sfreq, output="sos")
    n_epochs, n_channels, n_samples = epochs.shape
    first, second = np.triu_indices(n_channels, 1)
    index = np.empty((n_epochs, len(first)))
    for number, stored in enumerate(epochs):
        epoch = np.asarray(stored, dtype=float)
        analytic = hilbert(sosfiltfilt(sections, epoch, padlen=n_samples - 1))
        real, imaginary = analytic.real.copy(), analytic.imag.copy()
        # PLI = |⟨sign sin Δφ⟩|, and sin Δφ has the sign of Im(a b*) for analytic signals a and b.
        for channel in range(n_channels - 1):
            later = slice(channel + 1, None)
            lead = imaginary[channel] * real[later] - real[channel] * imaginary[later]
            index[number, first == channel] = np.abs(np.sign(lead).mean(axis=1))
        flat = np.ptp(epoch, axis=1) == 0
        index[number, flat[first] | flat[second]] = np.nan
    return index
