"""Angles and quaternions, with NaN where tracking was lost."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Floats = NDArray[np.float64]


def wrap(angles: Floats) -> Floats:
    """Bring radians into -π to π."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def unwrap(angles: NDArray[np.floating]) -> Floats:
    """Remove the steps of 2π from one series."""
    unwrapped = np.array(angles, dtype=float)
    known = np.isfinite(unwrapped)
    unwrapped[known] = np.unwrap(unwrapped[known])
    return unwrapped


def continuous_quaternions(quaternions: NDArray[np.floating]) -> Floats:
    """Normalise quaternions (4, time) and choose of q and -q the one nearer its predecessor."""
    length = np.linalg.norm(quaternions, axis=0)
    known = np.isfinite(length) & (length > 0)
    unit = quaternions[:, known] / length[known]
    flipped = np.sum(unit[:, 1:] * unit[:, :-1], axis=0) < 0
    # Each flip turns all that follow it too.
    unit[:, 1:] *= np.cumprod(np.where(flipped, -1, 1))
    result = np.full(quaternions.shape, np.nan)
    result[:, known] = unit
    return result


def euler_angles(quaternions: NDArray[np.floating]) -> Floats:
    """Turn quaternions (x y z w, time) into intrinsic Z-Y-X angles (about x y z, time), radians."""
    unit = continuous_quaternions(quaternions)
    known = np.isfinite(unit[0])
    angles = np.full((3, known.size), np.nan)
    if known.any():
        rotations = Rotation.from_quat(unit[:, known].T)
        angles[::-1, known] = rotations.as_euler("ZYX").T
    return angles
