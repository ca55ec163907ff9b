"""One equivalent current dipole for each scalp map, all maps fitted together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cohort.errors import DataError
from cohort.methods.head_model.conductors import HeadModel, field, surface_of
from cohort.methods.head_model.electrodes import at_electrodes
from cohort.methods.head_model.mesh import Floats, Surface

FEWEST_CHANNELS = 8
"""A dipole has six unknowns and the reference takes one more."""

_MOST_STARTS = 4  # for each map
_MOST_ITERATIONS = 60
# In metres.
_PROBE = 1e-5  # the step of the finite differences
_TOLERANCE = 2e-5  # a fit ends with a step this short
_LONGEST_STEP = 0.015


class Dipoles(NamedTuple):
    """One dipole per map. A map that is flat or not finite gets NaN."""

    position: Floats
    """MNI coordinates in metres, shape (map, 3)."""
    moment: Floats
    """In A m for maps in volts, shape (map, 3)."""
    residual_variance: Floats
    """The share of the average-referenced map that the dipole leaves unexplained."""
    at_boundary: NDArray[np.bool_]
    """Whether the fit ended against the limit of the brain, as sources outside it do."""


def fit_dipoles(model: HeadModel, electrodes: Floats, maps: Floats) -> Dipoles:
    """Find the dipole within the brain that explains most of each map.

    The best local minima on the model's grid are refined by damped Gauss-Newton steps.

    Parameters
    ----------
    electrodes : array (channel, 3)
        MNI coordinates in metres, from ``register_electrodes``.
    maps : array (channel, map)
        In any common reference.
    """
    if len(electrodes) < FEWEST_CHANNELS:
        raise DataError(
            f"A dipole fit needs at least {FEWEST_CHANNELS} EEG channels, and there are "
            f"{len(electrodes)}. Leave the step out with `skip = true`."
        )
    maps = np.asarray(maps, dtype=float)
    centred = (maps - maps.mean(axis=0)).T
    size = np.linalg.norm(centred, axis=1)
    usable = size > 1e-12 * np.abs(maps).max(axis=0)
    # (map, channel), of unit length, so that a sum of squared residuals is the residual variance.
    targets = centred[usable] / size[usable, None]
    transfer, brain = at_electrodes(model, electrodes, "transfer"), surface_of(model, "brain")

    def explain(positions: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """The best moments (fit, 3), which are linear in the map, and the residuals they leave."""
        gain = field(transfer, model["nodes"], positions)
        moments = np.linalg.solve(gain @ gain.mT, gain @ wanted[:, :, None]).astype(float)
        return moments[:, :, 0], wanted - (moments * gain).sum(axis=1)

    owner, starts = _starts(model, brain, electrodes, targets)

    def residuals_at(positions: Floats, fits: NDArray[np.int64]) -> Floats:
        return explain(positions, targets[owner[fits]])[1]

    ends, costs = _refine(residuals_at, starts, brain)
    # Sorted by map and then by cost, each map's first fit is its best.
    order = np.lexsort((costs, owner))
    _, first_of_map = np.unique(owner[order], return_index=True)
    best = order[first_of_map]

    position, moment = np.full((2, len(size), 3), np.nan)
    residual_variance, at_boundary = np.full(len(size), np.nan), np.zeros(len(size), bool)
    position[usable], residual_variance[usable] = ends[best], costs[best]
    moment[usable] = explain(ends[best], targets)[0] * size[usable, None]
    at_boundary[usable] = brain.height(ends[best]) > -10 * _TOLERANCE
    return Dipoles(position, moment, residual_variance, at_boundary)


def _starts(
    model: HeadModel, brain: Surface, electrodes: Floats, targets: Floats
) -> tuple[NDArray[np.int64], Floats]:
    """Grid points that beat their neighbours, and the map that each of them is for."""
    grid = model["grid"]
    # A dipole explains the part of a map that lies in the span of its three fields.
    bases = np.linalg.qr(at_electrodes(model, electrodes, "grid_field").transpose(1, 0, 2)).Q
    explained = ((targets @ bases) ** 2).sum(axis=2)  # (grid point, map)
    # The boundary has shallow minima of its own, which must not hide one just inside it.
    apart = np.column_stack([grid, brain.height(grid) > -_TOLERANCE])
    neighbours = KDTree(apart).query(apart, k=12)[1]
    peaks = np.where(explained >= explained[neighbours].max(axis=1), explained, -1.0)
    points = np.argsort(-peaks, axis=0, kind="stable")[:_MOST_STARTS]
    heights = np.take_along_axis(peaks, points, axis=0)
    # Refinement gains a few hundredths; a peak far below the highest cannot overtake it.
    rank, owner = np.nonzero(heights > heights[0] - 0.1)
    return owner, grid[points[rank, owner]]


def _refine(
    residuals_at: Callable[[Floats, NDArray[np.int64]], Floats], starts: Floats, brain: Surface
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt for many fits at once, each sliding along the boundary it meets."""
    positions, normals = starts.copy(), brain.normals()
    fits = np.arange(len(starts))
    residuals = residuals_at(positions, fits)
    damping = np.full(len(starts), 1e-3)
    for _ in range(_MOST_ITERATIONS):
        if not fits.size:
            break
        here, errors = positions[fits], residuals[fits]
        probes = (here[:, None] + _PROBE * np.eye(3)).reshape(-1, 3)
        probed = residuals_at(probes, fits.repeat(3)).reshape(len(fits), 3, -1)
        slopes = (probed - errors[:, None]) / _PROBE  # (fit, xyz, channel)
        curvature = slopes @ slopes.mT
        scale = np.trace(curvature, axis1=1, axis2=2) / 3 + 1e-12
        inverse = np.linalg.inv(curvature + (damping[fits] * scale)[:, None, None] * np.eye(3))
        steps = -(inverse @ slopes @ errors[:, :, None])[:, :, 0]

        # A step through the boundary's tangent plane gives way to the best one that ends on it.
        hits = brain.cast(here)
        outward = normals[hits.triangles]
        excess = np.einsum("fx,fx->f", here + steps - hits.points, outward).clip(min=0)
        give = np.einsum("fxy,fy->fx", inverse, outward)
        steps -= give * (excess / np.einsum("fx,fx->f", give, outward))[:, None]
        length = np.linalg.norm(steps, axis=1)
        trial = here + steps * (_LONGEST_STEP / length.clip(min=_LONGEST_STEP))[:, None]
        # The boundary curves away from its tangent plane.
        outside = brain.height(trial) > 0
        trial[outside] = brain.cast(trial[outside]).points

        after = residuals_at(trial, fits)
        better = (after**2).sum(axis=1) < (errors**2).sum(axis=1)
        positions[fits[better]], residuals[fits[better]] = trial[better], after[better]
        damping[fits] = np.where(better, damping[fits] / 3, np.maximum(damping[fits] * 10, 0.1))
        fits = fits[length > _TOLERANCE]
    return positions, (residuals**2).sum(axis=1)
