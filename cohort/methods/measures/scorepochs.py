"""Scorepochs (Fraschini et al. 2022): how typical each epoch's spectrum is of its recording."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.stats import rankdata

from cohort.errors import DataError
from cohort.methods.signal.windows import within

Floats = NDArray[np.float64]

FREQUENCIES = tuple(range(1, 31))  # Hz
# MATLAB's pwelch takes eight segments that overlap by half, and so span 4.5 of their lengths.
_SEGMENTS_END_TO_END = 4.5
_SHORTEST_EPOCH = 18  # samples; gives segments of four


def score_epochs(
    epochs: ArrayLike, sfreq: float, smooth: int = 3, *, frequencies: ArrayLike = FREQUENCIES
) -> Floats:
    """Score each epoch by the similarity of its spectrum to those of all epochs.

    Parameters
    ----------
    epochs : array, shape (epoch, channel, time)
        EEG or MEG in any unit, with at least 18 samples in an epoch.
    sfreq : float
        Sampling rate in Hz.
    smooth : int
        Points in the moving mean over frequencies; 1 is none.
    frequencies : array, shape (frequency,)
        Every frequency at which spectra are compared, in Hz: by default 1, 2 ... 30.

    Returns
    -------
    array, shape (epoch,)
        Spearman's correlation with each epoch, itself included, averaged over epochs and channels.
        The higher, the more typical, up to 1. A channel counts as 0 in an epoch where it is flat,
        and not at all if it is always flat.

    Raises
    ------
    DataError
        If the epochs are too short, not finite or all flat, or if ``frequencies`` or ``smooth``
        is out of range.

    References
    ----------
    Fraschini et al. (2022). Scorepochs: a computer-aided scoring tool for resting-state M/EEG
    epochs. Sensors.

    Examples
    --------
    Of ten epochs whose power falls with frequency, the fourth gets a muscle's rising spectrum:

    >>> import numpy as np
    >>> from cohort.methods import score_epochs
    >>> noise = np.random.default_rng(0).normal(size=(10, 4, 500))
    >>> epochs = noise.cumsum(axis=2)
    >>> epochs[3] = np.gradient(noise[3], axis=1)
    >>> scores = score_epochs(epochs, sfreq=100)
    >>> scores.shape, int(scores.argmin())
    ((10,), 3)
    """
    return score_spectra(epoch_spectra(epochs, sfreq, frequencies, smooth))


def epoch_spectra(
    epochs: ArrayLike, sfreq: float, frequencies: ArrayLike, smooth: int = 1, demean: bool = False
) -> Floats:
    """Welch spectra in unit²/Hz at exactly the given frequencies, (epoch, channel, frequency).

    Segments are 1/4.5 of an epoch, overlap by half and have a symmetric Hamming window, as in
    MATLAB's ``pwelch``. ``epochs`` is brought to double precision one epoch at a time.
    """
    epochs, frequencies = np.asanyarray(epochs), np.asarray(frequencies, dtype=float)
    check_epochs(epochs.shape, sfreq, frequencies, smooth)
    length = int(epochs.shape[2] / _SEGMENTS_END_TO_END)
    hop = length - length // 2
    window = np.hamming(length)
    # The frequencies need not be an FFT's, so the waves are written out: (time, 2 x frequency).
    phases = 2 * np.pi * np.outer(np.arange(length) / sfreq, frequencies)
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * window[:, None]
    # A one-sided density counts each frequency twice, but for 0 Hz and the Nyquist frequency.
    sides = np.where((frequencies == 0) | (frequencies == sfreq / 2), 1, 2)

    power = np.empty((*epochs.shape[:2], len(frequencies)))
    for number, stored in enumerate(epochs):
        epoch = np.asarray(stored, dtype=float)
        if not np.isfinite(epoch).all():
            raise DataError(f"epoch {number} holds NaN or infinite values: leave it out")
        if demean:
            epoch = epoch - epoch.mean(axis=1, keepdims=True)
        segments = sliding_window_view(epoch, length, axis=1)[:, ::hop]
        squares = (np.ascontiguousarray(segments) @ waves) ** 2
        # The mean over segments, and then the cosine's square plus the sine's.
        power[number] = squares.mean(axis=1).reshape(len(epoch), 2, -1).sum(axis=1)
        # A constant would otherwise show the window's own spectrum.
        power[number, np.ptp(epoch, axis=1) == 0] = 0
    return _moving_mean(power * sides / (sfreq * window @ window), smooth)


def score_spectra(spectra: Floats) -> Floats:
    """Scores from spectra of shape (epoch, channel, frequency).

    score(e) = 1/CE Σ_c Σ_e′ ρ_c(e, e′), for C channels, E epochs and Spearman's ρ between two
    epochs' spectra. That ρ is the product of their ranks, once centred and of unit length.
    """
    ranks = rankdata(spectra, axis=2)
    ranks -= ranks.mean(axis=2, keepdims=True)
    norms = np.linalg.norm(ranks, axis=2, keepdims=True)
    live = np.count_nonzero(norms.any(axis=0))
    if not live:
        raise DataError("every channel is flat, so there are no spectra to compare")
    ranks /= np.where(norms > 0, norms, 1)
    # An epoch's mean correlation is its product with the mean epoch: no epoch x epoch matrix.
    return (ranks * ranks.mean(axis=0)).sum(axis=(1, 2)) / live


def rank_epochs(scores: Floats) -> NDArray[np.int64]:
    """1 for the best along the last axis. Of equal scores the earlier wins; NaN comes last."""
    # Rounded, so that the last bits do not decide a tie.
    order = np.argsort(-np.round(scores, 12), axis=-1, kind="stable")
    return np.argsort(order, axis=-1) + 1


def band_power(
    spectra: Floats, frequencies: ArrayLike, band: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Absolute and relative power in a band, both edges included, each (epoch, channel).

    Relative power is the band's share of the power at all ``frequencies``. Flat channels get NaN.
    """
    frequencies = np.asarray(frequencies, dtype=float)
    inside = within(frequencies, band)
    power = spectra * np.gradient(frequencies)  # density times the width of each bin
    total = power.sum(axis=2)
    absolute = np.where(total > 0, power[:, :, inside].sum(axis=2), np.nan)
    return absolute, absolute / np.where(total > 0, total, np.nan)


def _moving_mean(power: Floats, points: int) -> Floats:
    """Along the last axis. The window shrinks at the edges, and an even one leans downward."""
    if points == 1:
        return power
    index = np.arange(power.shape[-1])
    offsets = index[:, None] - index
    weights = (offsets >= -(points // 2)) & (offsets <= (points - 1) // 2)
    return power @ (weights / weights.sum(axis=0))


def check_epochs(shape: tuple[int, ...], sfreq: float, frequencies: Floats, smooth: int) -> None:
    """Refuse epochs of this shape, or these settings, if they cannot be scored."""
    if len(shape) != 3 or 0 in shape:
        raise DataError(f"epochs must have the shape (epoch, channel, time), not {shape}")
    if shape[2] < _SHORTEST_EPOCH:
        raise DataError(f"epochs need {_SHORTEST_EPOCH} samples or more; these have {shape[2]}")
    if frequencies.ndim != 1 or frequencies.size < 3 or not (np.diff(frequencies) > 0).all():
        raise DataError("frequencies must list three or more frequencies in rising order")
    if not 0 <= frequencies[0] < frequencies[-1] <= sfreq / 2:
        raise DataError(
            f"frequencies must lie between 0 and half the sampling rate, {sfreq / 2:g} Hz; "
            f"they run from {frequencies[0]:g} to {frequencies[-1]:g} Hz"
        )
    if smooth != int(smooth) or not 1 <= smooth <= frequencies.size:
        raise DataError(
            f"smooth must be a whole number from 1 (none) to the number of frequencies, "
            f"{frequencies.size}; it is {smooth}"
        )
