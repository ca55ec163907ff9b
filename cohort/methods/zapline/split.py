"""Two ways to take the part of a signal that holds a frequency and its harmonics."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter, oaconvolve

from cohort.methods.zapline.spectrum import hann

_MOST_HARMONICS = 20  # the fit's cost grows with their square
_LEAST_CYCLES = 3  # a shorter piece does not tell the sinusoids from a trend
_WINDOW_CYCLES = 5  # the least that the window spans, however low the frequency


def harmonics(cycles_per_sample: float) -> NDArray[np.float64]:
    """A frequency and its multiples up to Nyquist, in cycles per sample."""
    count = min(int(0.5 / cycles_per_sample), _MOST_HARMONICS)
    return cycles_per_sample * np.arange(1, count + 1, dtype=np.float64)


def fitted_part(
    piece: NDArray[np.float64], cycles_per_sample: float, window: float
) -> NDArray[np.float64]:
    """Fit sinusoids around every sample, by least squares under a Hann window of that many samples.

    A steady sinusoid passes whole, also at the ends, where the window is cut off.
    """
    n_samples = piece.shape[1]
    if n_samples * cycles_per_sample < _LEAST_CYCLES:
        return np.zeros_like(piece)
    half = round(max(window, _WINDOW_CYCLES / cycles_per_sample) / 2)
    length = min(2 * half + 1, n_samples)
    weights = _fit_weights(cycles_per_sample, half, length)
    if length == n_samples:
        return piece @ weights.T
    # Away from the ends every sample has the same weights, so the fit is a convolution.
    part = oaconvolve(piece, weights[half : half + 1], mode="same", axes=1)
    part[:, :half] = piece[:, :length] @ weights[:half].T
    part[:, -half:] = piece[:, -length:] @ weights[-half:].T
    return part


@lru_cache(maxsize=4)
def _fit_weights(cycles_per_sample: float, half: int, length: int) -> NDArray[np.float64]:
    """The matrix that turns ``length`` samples into the fitted sinusoids at each of them."""
    time = np.arange(length) - (length - 1) / 2
    phase = 2 * np.pi * np.outer(time, harmonics(cycles_per_sample))
    # A line is fitted along and left out of the result, so that offsets and drifts do not leak.
    basis = np.column_stack([np.ones(length), time / length, np.cos(phase), np.sin(phase)])
    wanted = basis * (np.arange(basis.shape[1]) >= 2)
    # Row t of the taper is the window about sample t. With W for it and B for the basis, the fit
    # there has the coefficients (BᵀWB)⁻¹BᵀW x.
    lag = np.subtract.outer(np.arange(length), np.arange(length))
    taper = np.pad(hann(2 * half + 1), length)[lag + half + length]
    normal = np.array([(basis.T * row) @ basis for row in taper])
    # A harmonic at Nyquist has no sine.
    inverse = np.linalg.pinv(normal, rcond=1e-10, hermitian=True)
    return np.einsum("tp,tpq->tq", wanted, inverse) @ basis.T * taper


def moving_average_part(
    piece: NDArray[np.float64], cycles_per_sample: float
) -> NDArray[np.float64]:
    """What a causal average over one period takes away (de Cheveigné 2020)."""
    period = 1 / cycles_per_sample  # in samples; a last, smaller tap makes up the fraction
    taps = np.r_[np.ones(int(period)), period % 1] / period
    centred = piece - piece[:, : taps.size].mean(axis=1, keepdims=True)
    return centred - lfilter(taps, 1.0, centred)
