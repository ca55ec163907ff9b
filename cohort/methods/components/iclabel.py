"""ICLabel (Pion-Tonachini et al. 2019), with the network that mne-icalabel ships.

The features have the values of mne-icalabel's, and are computed for all components at once.
"""

import math
from functools import cache
from importlib.metadata import distribution
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import resample_poly
from scipy.spatial.distance import cdist

from cohort.errors import DataError

Array = NDArray[np.float64]

CLASSES = ("brain", "muscle", "eye", "heart", "line_noise", "channel_noise", "other")
LOWEST_SFREQ = 100
SHORTEST = 5.0  # seconds

_NETWORK_FILE = "mne_icalabel/iclabel/network/assets/ICLabelNet.onnx"
# The sizes of the network's three inputs.
_N_PIXELS, _N_FREQUENCIES, _N_LAGS = 32, 100, 100
_BATCH = 8  # components at once


def iclabel(
    data: NDArray[np.floating], sfreq: float, positions: Array, mixing: Array, unmixing: Array
) -> Array:
    """The probability of each of ``CLASSES`` for each component.

    Maps are re-referenced to the average and scaled to unit RMS, with activations in µV, as
    EEGLAB holds them. So the components' own scale and sign do not matter.

    Parameters
    ----------
    data : shape (channel, time), volts
    sfreq
        Sampling rate in Hz, at least 100.
    positions : shape (channel, 3)
        Head frame, metres.
    mixing, unmixing : shapes (channel, component) and (component, channel)

    Returns
    -------
    probabilities : shape (component, 7)
    """
    features = iclabel_features(data, sfreq, positions, mixing, unmixing)
    probabilities = []
    for first in range(0, len(unmixing), _BATCH):
        batch = [feature[first : first + _BATCH] for feature in features]
        probabilities.append(_classify(*batch))
    return np.concatenate(probabilities).astype(np.float64)


def iclabel_features(
    data: NDArray[np.floating], sfreq: float, positions: Array, mixing: Array, unmixing: Array
) -> tuple[Array, Array, Array]:
    """Images (component, 32, 32), spectra and autocorrelations (both (component, 100))."""
    rate = round(sfreq)
    if rate < LOWEST_SFREQ:
        raise DataError(
            f"ICLabel needs a sampling rate of at least {LOWEST_SFREQ} Hz, got {sfreq:g} Hz: "
            "resample to a higher rate, or choose another classifier"
        )
    if data.shape[1] <= SHORTEST * sfreq:
        raise DataError(
            f"ICLabel needs over {SHORTEST:g} s of data, got {data.shape[1] / sfreq:.1f} s"
        )
    if not np.isfinite(positions).all():
        raise DataError("ICLabel needs a position for every channel: give a montage")
    maps = mixing - mixing.mean(axis=0)
    scales = np.sqrt((maps**2).mean(axis=0))
    spectra, autocorrelations = [], []
    for first in range(0, len(unmixing), _BATCH):
        batch = slice(first, first + _BATCH)
        for activation in (1e6 * scales[batch, None] * unmixing[batch]) @ data:
            spectra.append(_spectrum(activation, rate))
            autocorrelations.append(_autocorrelation(activation, rate))
    if not np.isfinite(spectra).all():
        raise DataError("ICLabel needs finite data, but some samples are missing")
    images = _images(positions, maps)
    # The network learnt from features that were scaled by 0.99.
    return 0.99 * images, 0.99 * np.array(spectra), 0.99 * np.array(autocorrelations)


def _images(positions: Array, maps: Array) -> Array:
    """Biharmonic splines over the flattened head; rows run to the nose, columns to the right."""
    right, front, up = positions.T
    # The equator lies at 0.5, the image's rim. A cap that reaches lower is shrunk to fit.
    radii = np.arctan2(np.hypot(right, front), up) / np.pi
    radii *= 0.5 / np.clip(1.02 * radii.max(), 0.5, 1.0)
    azimuths = np.arctan2(right, front)
    electrodes = radii[:, None] * np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    axis = np.linspace(-0.5, 0.5, _N_PIXELS)
    pixels = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)

    def green(points: Array) -> Array:
        """The spline's Green function d²(ln d - 1), shape (point, electrode)."""
        distances = cdist(points, electrodes)
        return distances**2 * (np.log(np.where(distances > 0, distances, 1.0)) - 1)

    images = green(pixels) @ np.linalg.lstsq(green(electrodes), maps)[0]
    images[np.hypot(*pixels.T) > 0.5] = 0.0
    peaks = np.abs(images).max(axis=0)
    return (images / np.where(peaks > 0, peaks, 1.0)).T.reshape(-1, _N_PIXELS, _N_PIXELS)


def _half_overlapping(activation: Array, length: int) -> Array:
    n_windows = 2 * (len(activation) // length) - 1
    starts = np.ceil(np.arange(n_windows) * length / 2).astype(int)
    return np.lib.stride_tricks.sliding_window_view(activation, length)[starts]


def _power(windows: Array, n_fft: int) -> Array:
    spectra = rfft(windows, n_fft)
    return spectra.real**2 + spectra.imag**2


def _spectrum(activation: Array, rate: int) -> Array:
    """Median power from 1 to 100 Hz; the last value repeats above the Nyquist frequency."""
    taper = np.hamming(rate)
    power = _power(_half_overlapping(activation, rate) * taper, rate)[:, 1 : _N_FREQUENCIES + 1]
    density = np.median(power, axis=0) * 2 / (rate * taper @ taper)
    if rate // 2 <= _N_FREQUENCIES:
        density[-1] /= 2
    # Twice the usual decibels: that is what the network learnt from.
    levels = 20 * np.log10(np.maximum(density, np.finfo(float).tiny))
    levels = np.pad(levels, (0, _N_FREQUENCIES - len(levels)), "edge")
    for mains in (50, 60):
        # Index 0 is 1 Hz.
        sides = levels[[mains - 2, mains]]
        if (sides - levels[mains - 1] > 5).all():  # a notch filter's hole
            levels[mains - 1] = sides.mean()
    return levels / np.abs(levels).max()


def _autocorrelation(activation: Array, rate: int) -> Array:
    """Lags of 10 ms to 1 s, from 3 s windows."""
    length = 3 * rate
    n_fft = 2 * next_fast_len(math.ceil((length + rate) / 2), real=True)
    power = _power(_half_overlapping(activation, length), n_fft).mean(axis=0)
    # The inverse transform of power is the sum of products at each lag; longer lags have fewer.
    products = irfft(power)[: rate + 1] / (length - np.arange(rate + 1))
    return resample_poly(products / (products[0] or 1.0), _N_LAGS, rate)[1:]


@cache
def _network() -> Any:
    # mne-icalabel's own session takes every core, whatever the job was given.
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    path = str(distribution("mne-icalabel").locate_file(_NETWORK_FILE))
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


def _classify(images: Array, spectra: Array, autocorrelations: Array) -> Array:
    """The network averages over each map, its negative, and their mirror images."""
    mirrored = images[:, :, ::-1]
    inputs = {
        "topo": np.concatenate([images, -images, mirrored, -mirrored]),
        "psds": np.tile(spectra, (4, 1))[:, None],
        "autocorr": np.tile(autocorrelations, (4, 1))[:, None],
    }
    feed = {name: values[:, None].astype(np.float32) for name, values in inputs.items()}
    return _network().run(None, feed)[0]
