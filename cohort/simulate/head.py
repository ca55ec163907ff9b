"""Electrode caps, and a spherical head in MNI coordinates.

It is kept apart from the head model that fits dipoles, so that one can test the other.
"""

from collections.abc import Sequence
from functools import cache

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import legendre_p_all

from cohort.errors import DataError, listed, suggestion
from cohort.methods.signal.splines import fit_sphere

Array = NDArray[np.float64]

MONTAGE = "colin27_1005"
RADII = (0.90, 0.92, 0.97, 1.0)  # brain, fluid, skull, scalp
CONDUCTIVITIES = (0.33, 1.0, 0.004, 0.33)  # S/m
_N_TERMS = 80  # of the Legendre series

_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_CAPS = {32: "biosemi32", 64: "biosemi64", 128: "brainproducts-RNP-BA-128"}


@cache
def standard_montage() -> mne.channels.DigMontage:
    return mne.channels.make_standard_montage(MONTAGE)


@cache
def cap(n_channels: int) -> tuple[str, ...]:
    """The channel names of a usual cap."""
    if n_channels == 19:
        return tuple(_TEN_TWENTY.split())
    if n_channels not in _CAPS:
        raise DataError(
            f"n_channels must be one of {listed([19, *_CAPS])}, got {n_channels}; "
            "for another cap, list its names in `channels`"
        )
    names = mne.channels.make_standard_montage(_CAPS[n_channels]).ch_names
    if n_channels == 128:
        # This maker's layout includes its reference and its ground.
        names = [name for name in names if name not in ("FCz", "Fpz")]
    return tuple(names)


@cache
def _standard_positions() -> dict[str, Array]:
    return standard_montage().get_positions()["ch_pos"]


def electrodes(names: Sequence[str]) -> Array:
    """MNI positions (channel, 3) in metres."""
    known = _standard_positions()
    for name in names:
        if name not in known:
            raise DataError(f"channels: {name!r} is no 10-5 position. {suggestion(name, known)}")
    return np.array([known[name] for name in names])


@cache
def sphere() -> tuple[Array, float]:
    """Centre and radius of the scalp, the same for every cap."""
    return fit_sphere(electrodes(cap(64)))


@cache
def _mni_to_head() -> Array:
    return mne.channels.compute_native_head_t(standard_montage(), verbose="error")["trans"]


def to_head_frame(points: ArrayLike) -> Array:
    return mne.transforms.apply_trans(_mni_to_head(), np.asarray(points, dtype=float))


def outward(points: ArrayLike) -> Array:
    """Unit vectors from the head's centre."""
    offsets = np.asarray(points, dtype=float) - sphere()[0]
    return offsets / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-12)


def eccentricity(points: ArrayLike) -> Array:
    """Distance from the head's centre, in scalp radii."""
    centre, radius = sphere()
    return np.linalg.norm(np.asarray(points, dtype=float) - centre, axis=-1) / radius


@cache
def _shell_gains() -> Array:
    """Scalp potential per unit of a source's decaying harmonic, for each degree."""
    n = np.arange(1.0, _N_TERMS + 1)
    # Carry a solution with no current through the scalp inwards, as its two radial parts.
    growing, decaying = (n + 1) / (2 * n + 1), n / (2 * n + 1)
    for shell in reversed(range(len(RADII) - 1)):
        ratio = RADII[shell] / RADII[shell + 1]
        growing, decaying = growing * ratio**n, decaying / ratio ** (n + 1)
        # Potential and radial current are the same on both sides of the boundary.
        potential = growing + decaying
        current = n * growing - (n + 1) * decaying
        current *= CONDUCTIVITIES[shell + 1] / CONDUCTIVITIES[shell]
        decaying = (n * potential - current) / (2 * n + 1)
        growing = potential - decaying
    return 1 / (decaying * RADII[0] ** (n + 1))


def brain_maps(sensors: Array, positions: Array, moments: Array) -> Array:
    """Potentials (channel, dipole) in V, of dipoles (dipole, 3) in A·m under four shells."""
    scalp, radial = outward(sensors), outward(positions)
    cosines = (scalp @ radial.T).clip(-1, 1)
    n = np.arange(1.0, _N_TERMS + 1)[:, None, None]
    values, slopes = legendre_p_all(_N_TERMS, cosines, diff_n=1)[:, 1:]
    # The radial part of a moment goes with nP_n, and the tangential part with the slope of P_n.
    along = (moments * radial).sum(axis=1)
    across = scalp @ moments.T - cosines * along
    terms = eccentricity(positions) ** (n - 1) * (n * along * values + across * slopes)
    scale = 4 * np.pi * CONDUCTIVITIES[0] * sphere()[1] ** 2
    return np.einsum("n,ncd->cd", _shell_gains(), terms) / scale


def outer_maps(sensors: Array, positions: Array, moments: Array) -> Array:
    """The same in a uniform sphere, for eyes and muscles, which no skull covers."""
    centre, radius = sphere()
    scalp = outward(sensors)[:, None]
    offsets = scalp - (positions - centre) / radius
    distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
    facing = (scalp * offsets).sum(axis=-1, keepdims=True)
    # The closed form of the series: twice the unbounded field, and a term for the boundary.
    unbounded_twice = 2 * offsets / distances**3
    boundary = (scalp * distances + offsets) / (distances * (distances + facing))
    fields = unbounded_twice + boundary
    return (fields * moments).sum(axis=-1) / (4 * np.pi * CONDUCTIVITIES[-1] * radius**2)


def unit_peak(maps: Array) -> Array:
    """Scale each map so that its largest absolute value is one."""
    return maps / np.abs(maps).max(axis=0)
