"""The space in which components are clustered: one weighted block of columns per measure."""

from functools import cache

import mne
import numpy as np
from numpy.typing import NDArray

from cohort.methods.head_model import template
from cohort.methods.head_model.mesh import unit
from cohort.methods.signal.splines import spline_kernel, spline_weights

Floats = NDArray[np.float64]
_BELOW_MOST_CAPS = ("P9", "P10", "Iz")


def dipole_block(positions: Floats, weight: float) -> Floats:
    """Positions (component, 3) over the SD of their distance from the MNI origin."""
    spread = np.linalg.norm(positions, axis=1).std(ddof=1)
    # Dipoles on one shell about the origin would otherwise outweigh everything without limit.
    spread = max(spread, 0.05 * np.sqrt(positions.var(axis=0, ddof=1).sum()))
    factor = weight / spread if spread > 0 else 0.0
    return positions * factor


def measure_block(values: Floats, weight: float, n_dimensions: int = 10) -> Floats:
    """Principal-component scores of (component, ...), over the SD of the first."""
    from sklearn.decomposition import PCA

    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    if not np.ptp(values, axis=0).any():
        return np.zeros((len(values), 0))
    values = values - values.mean(axis=0)
    n_dimensions = min(n_dimensions, len(values) - 1, values.shape[1])
    solver = "full"
    if min(values.shape) > 1000:
        solver = "arpack"  # finds only the few that are wanted
    pca = PCA(n_dimensions, svd_solver=solver, random_state=0)
    scores = pca.fit_transform(values / np.abs(values).max())
    # The weight multiplies coordinates, so its square is what counts in squared distances.
    return scores * weight / scores[:, 0].std(ddof=1)


@cache
def common_channels() -> tuple[tuple[str, ...], Floats]:
    """Names and MNI positions of the 61 electrodes of the 10-10 system above the ears."""
    cap = mne.channels.make_standard_montage("biosemi64").ch_names
    names = tuple(name for name in cap if name not in _BELOW_MOST_CAPS)
    return names, np.array([template.standard_electrodes()[name.lower()] for name in names])


def common_maps(maps: Floats, electrodes: Floats) -> Floats:
    """Interpolate maps (channel, component) from electrodes in MNI coordinates.

    Returns
    -------
    array (component, common channel)
        In average reference, each with a root mean square of one.
    """
    centre = template.best_sphere()[0]
    known, wanted = unit(electrodes - centre), unit(common_channels()[1] - centre)
    weights = spline_weights(spline_kernel(known @ known.T), spline_kernel(wanted @ known.T))
    common = (weights @ maps).T
    common -= common.mean(axis=1, keepdims=True)
    size = common.std(axis=1, keepdims=True)
    return common / np.where(size > 0, size, np.nan)
