"""MARA (Winkler et al. 2011, 2014): a linear discriminant on six features, trained per montage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch
from scipy.special import expit

from cohort.errors import DataError
from cohort.methods.head_model import HeadModel, lead_field, register_electrodes, sphere_model
from cohort.methods.signal.splines import unit_sphere

Array = NDArray[np.float64]

FEATURES = ("current_density", "range", "local_skewness", "lambda", "alpha_power", "fit_error")
LOWEST_SFREQ = 80  # the fit reads the spectrum up to 40 Hz
SHORTEST = 17.0  # seconds: one window of skewness, and a second on each side
FEWEST_CHANNELS = 12

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_FURTHEST = np.radians(30)  # between a channel and its namesake in the training cap
# Relative to the mean sensor power of the weighted lead field. At this value the feature has
# about the spread of the one stored with the training set, whose lead field is in other units.
_REGULARISATION = 0.02
# For a spectrum that bends downwards the best lambda is minus infinity. The training values stop
# about here, where their optimiser gave up.
_LAMBDAS = np.arange(-4.5, 3.0, 0.005)


@dataclass(frozen=True)
class TrainingSet:
    """Labelled components."""

    features: Array
    """Shape (component, 6), in the order of ``FEATURES``."""
    artifact: NDArray[np.bool_]
    maps: Array
    """Shape (channel, component)."""
    channels: tuple[str, ...]
    directions: Array
    """Unit vectors (channel, 3) from the head's centre: right, front, up."""


def mara(
    activations: Array,
    sfreq: float,
    mixing: Array,
    channels: Sequence[str],
    positions: Array,
    training: TrainingSet,
) -> Array:
    """The probability that each component is an artifact.

    Parameters
    ----------
    activations : shape (component, time)
    sfreq
        Sampling rate in Hz.
    mixing : shape (channel, component)
    channels, positions
        Names, and positions (channel, 3) in the head frame in metres. Only channels that the
        training set has too are used.
    """
    ours, theirs = shared_channels(channels, positions, training)
    temporal = np.array([temporal_features(activation, sfreq) for activation in activations])
    # The two spatial features depend on the channels, so the discriminant is trained on these.
    inverse = inverse_operator(training, theirs)
    known = np.column_stack(
        [spatial_features(training.maps[theirs], inverse), training.features[:, 2:]]
    )
    weights, offset = discriminant(known, training.artifact)
    features = np.column_stack([spatial_features(mixing[ours], inverse), temporal])
    return expit(features @ weights + offset)


def shared_channels(
    channels: Sequence[str], positions: Array | None, training: TrainingSet
) -> tuple[list[int], list[int]]:
    """Indices, in the recording and in the training set, of the channels that both have.

    Without ``positions`` the names alone decide.
    """
    directions = None
    if positions is not None:
        directions = unit_sphere(positions)
    known = {name.lower(): index for index, name in enumerate(training.channels)}
    ours, theirs = [], []
    for index, name in enumerate(channels):
        match = known.get(_OLD_NAMES.get(name.lower(), name.lower()))
        if match is None:
            continue
        # Some caps number their channels A1, B1, C1: a name alone is no proof of a place.
        if directions is None or directions[index] @ training.directions[match] > np.cos(_FURTHEST):
            ours.append(index)
            theirs.append(match)
    if len(ours) < FEWEST_CHANNELS:
        raise DataError(
            f"MARA needs at least {FEWEST_CHANNELS} channels with the 10-10 names and places of "
            f"its training set, and found {len(ours)}: rename the channels, or choose another "
            "classifier"
        )
    return ours, theirs


@cache
def _head() -> HeadModel:
    return sphere_model()


def inverse_operator(training: TrainingSet, picks: Sequence[int]) -> Array:
    """The depth-weighted minimum-norm inverse (3 x source, pick) for some training channels."""
    electrodes = register_electrodes(_head(), 0.095 * training.directions, training.channels)
    gain = lead_field(_head(), electrodes.positions)
    flat = gain.reshape(len(gain), -1)
    # sLORETA's weights: the inverse root of each source's block of the resolution matrix.
    estimates = np.linalg.pinv(flat @ flat.T, rtol=1e-12, hermitian=True) @ flat
    values, axes = np.linalg.eigh(np.einsum("csi,csj->sij", estimates.reshape(gain.shape), gain))
    weights = (axes / np.sqrt(values)[:, None]) @ axes.transpose(0, 2, 1)
    weighted = np.einsum("csi,sij->csj", gain, weights).reshape(flat.shape)
    weighted /= np.sqrt((weighted**2).sum(axis=1).mean())

    # The minimum-norm estimate Lᵀ(LLᵀ + λI)⁻¹, for maps and lead field L in average reference.
    centring = np.eye(len(picks)) - 1 / len(picks)
    weighted = centring @ weighted[list(picks)]
    covariance = weighted @ weighted.T + _REGULARISATION * np.eye(len(picks))
    return weighted.T @ np.linalg.solve(covariance, centring)


def spatial_features(maps: Array, inverse: Array) -> Array:
    """Current density norm and range (component, 2) of maps (channel, component)."""
    if not np.ptp(maps, axis=0).all():
        raise DataError("a component is flat on all of MARA's channels: choose another classifier")
    maps = maps / maps.std(axis=0, ddof=1)
    # ‖Ma‖² = aᵀ(MᵀM)a, which spares a product as large as all sources for each map.
    squared_norms = (maps * (inverse.T @ inverse @ maps)).sum(axis=0)
    return np.column_stack([np.log(squared_norms) / 2, np.log(np.ptp(maps, axis=0))])


def check_length(seconds: float, sfreq: float) -> None:
    if sfreq < LOWEST_SFREQ or seconds < SHORTEST:
        raise DataError(
            f"MARA needs at least {SHORTEST:g} s of data at {LOWEST_SFREQ} Hz or more, got "
            f"{seconds:.1f} s at {sfreq:g} Hz: choose another classifier"
        )


def temporal_features(activation: Array, sfreq: float) -> Array:
    """Local skewness, lambda, alpha power and fit error of one activation."""
    check_length(len(activation) / sfreq, sfreq)
    # Unfiltered, aliases and all, as the training components were.
    factor = max(1, int(sfreq // 100))
    rate, values = round(sfreq / factor), activation[::factor].astype(np.float64)
    if not np.ptp(values) > 0:
        raise DataError("MARA needs finite components that vary, but one does not")
    values /= values.std(ddof=1)

    density = welch(values, rate, "boxcar", rate, rate // 2, detrend=False)[1]
    levels = 10 * np.log10(rate / 2 * density[:41])  # the index is the frequency
    exponent, curve = _power_law(levels)
    error = ((curve[8:16] - levels[8:16]) ** 2).sum()  # 8 to 15 Hz, where a brain source peaks
    alpha_power = levels[8:14].mean()  # 8 to 13 Hz

    # Skewness is taken in adjoining windows of 15 s, from the end of the first second.
    length = 15 * rate
    windows = values[rate : rate + (len(values) - rate) // length * length].reshape(-1, length)
    windows = windows[np.ptp(windows, axis=1) > 0]
    windows = windows - windows.mean(axis=1, keepdims=True)
    skewness = (windows**2 * windows).mean(axis=1) / windows.std(axis=1) ** 3
    return np.array([np.log(np.abs(skewness).mean()), exponent, alpha_power, np.log(error)])


def _power_law(levels: Array) -> tuple[float, Array]:
    """Fit ``a / f ** exp(lambda) + b``, a >= 0, to six points. Returns lambda and the curve."""
    # The points, in Hz, avoid the peaks: they lie at the minima of 5 to 13 Hz and of 33 to 39 Hz.
    low = 5 + levels[5:14].argmin()
    high = 33 + levels[33:40].argmin()
    points = np.array([2, 3, low - 1, low, high, high + 1])
    # For a given lambda the rest is linear, so a grid finds the best fit without a start value.
    shapes = np.maximum(np.arange(len(levels)), 1.0) ** -np.exp(_LAMBDAS)[:, None]
    shapes -= shapes[:, points].mean(axis=1, keepdims=True)
    products = shapes[:, points] @ levels[points]
    heights = products.clip(0) / (shapes[:, points] ** 2).sum(axis=1)
    best = (heights * products).argmax()  # the sum of squares that each shape explains
    if not heights.any():
        # A constant fits a rising spectrum whatever lambda is; it gets the artifacts' median.
        best = np.abs(_LAMBDAS - 0.5).argmin()
    return float(_LAMBDAS[best]), heights[best] * shapes[best] + levels[points].mean()


def discriminant(features: Array, artifact: NDArray[np.bool_]) -> tuple[Array, float]:
    """Weights and offset of an artifact's log odds, with pooled covariance and equal priors."""
    means = np.array([features[~artifact].mean(axis=0), features[artifact].mean(axis=0)])
    residuals = features - means[artifact.astype(int)]
    covariance = residuals.T @ residuals / (len(features) - 2)
    weights = np.linalg.solve(covariance, means[1] - means[0])
    return weights, float(-weights @ means.mean(axis=0))
