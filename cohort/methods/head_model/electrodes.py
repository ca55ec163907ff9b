"""Registration of electrodes to a head model's scalp, and their lead field."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from cohort.errors import DataError, listed
from cohort.methods.head_model import template
from cohort.methods.head_model.conductors import HeadModel, field, surface_of
from cohort.methods.head_model.mesh import Floats, Surface
from cohort.methods.signal.splines import fit_sphere

_ALREADY_IN_MNI = ("colin27", "fsaverage")
_FEWEST_NAMES = 6
# Medians in metres. Caps differ from the template by about half of these.
_WORST_NAME_ERROR = 0.025
_WORST_SCALP_ERROR = 0.012


class Registration(NamedTuple):
    """Electrodes on the scalp."""

    positions: Floats
    """MNI coordinates in metres, shape (channel, 3)."""
    distance: Floats
    """How far each electrode was from the scalp before it was put on it, in metres."""
    method: str
    """``"template"``, ``"names"``, ``"fiducials"`` or ``"surface"``."""


def register_electrodes(
    model: HeadModel,
    positions: Floats,
    names: Sequence[str],
    montage: str = "",
    fiducials: Floats | None = None,
) -> Registration:
    """Carry electrodes to MNI coordinates and put them on the scalp.

    Montages made on an MNI head need no fit. Others are turned, shifted and scaled along three
    axes: digitised ones to the template's fiducials and scalp, the rest to the 10-05 positions
    of their names. Either serves where the other is missing, and the scalp alone without both.

    Parameters
    ----------
    positions : array (channel, 3)
        In MNE's head frame, in metres.
    montage
        The name of a built-in montage, ``"digitised"`` or ``"file"``.
    fiducials : array (3, 3), optional
        The left ear point, the nasion and the right ear point, in the frame of ``positions``.
    """
    unplaced = ~np.isfinite(positions).all(axis=1)
    if unplaced.any():
        raise DataError(
            f"These channels have no position: {listed(np.asarray(names)[unplaced])}. "
            "Give a montage that places them, or a type other than EEG."
        )
    scalp = surface_of(model, "scalp")
    points, method = template.head_to_mni(positions), "template"
    if not montage.startswith(_ALREADY_IN_MNI):
        by_name = _fit_to_names(points, names)
        if by_name is not None and (fiducials is None or montage != "digitised"):
            points, method = by_name, "names"
        elif fiducials is None:
            points, method = _fit_to_scalp(points, None, template.scalp()), "surface"
        else:
            marks = template.head_to_mni(np.asarray(fiducials))
            points, method = _fit_to_scalp(points, marks, template.scalp()), "fiducials"
        _check_fit(points)
    return Registration(scalp.cast(points).points, np.abs(scalp.height(points)), method)


def at_electrodes(model: HeadModel, electrodes: Floats, name: str) -> Floats:
    """Interpolate the model's ``"transfer"`` or ``"grid_field"``, in average reference."""
    scalp = surface_of(model, "scalp")
    hits = scalp.cast(electrodes)
    at_corners = model[name][scalp.triangles[hits.triangles]]  # (electrode, corner, ...)
    values = np.einsum("ec,ec...->e...", hits.weights, at_corners)
    return values - values.mean(axis=0)


def lead_field(model: HeadModel, electrodes: Floats, sources: Floats | None = None) -> Floats:
    """Average-referenced potentials of unit dipoles along x, y and z.

    Parameters
    ----------
    electrodes : array (channel, 3)
        MNI coordinates in metres, from :func:`register_electrodes`.
    sources : array (source, 3), optional
        MNI coordinates in metres; by default ``model["grid"]``, which fills the brain at 10 mm.

    Returns
    -------
    array (channel, source, 3)
        In V/(A m).
    """
    if sources is None:
        return at_electrodes(model, electrodes, "grid_field")
    transfer = at_electrodes(model, electrodes, "transfer")
    return field(transfer, model["nodes"], np.asarray(sources, dtype=float)).transpose(2, 0, 1)


def _warp(points: Floats, parameters: Floats) -> Floats:
    """Scale (logarithms), turn (radians) and shift (decimetres) about the template's centre."""
    scale, turn, shift = parameters.reshape(3, 3)
    turned = Rotation.from_rotvec(turn).apply((points - template.CENTRE) * np.exp(scale))
    return turned + template.CENTRE + shift / 10


def _best_warp(errors: Callable[[Floats], Floats]) -> Floats:
    """Minimise errors given in units of their expected size, discounting the large ones."""
    return least_squares(errors, np.zeros(9), loss="soft_l1", xtol=1e-5, ftol=1e-6).x


def _shape_prior(parameters: Floats) -> Floats:
    """Heads differ little in their proportions, which a small cap could not settle."""
    return (parameters[:3] - parameters[:3].mean()) / 0.1


def _align(points: Floats, known: Floats, targets: Floats) -> Floats:
    """Turn, shift and resize ``points`` so that ``known``, some of them, meet ``targets``."""
    source, target = known - known.mean(axis=0), targets - targets.mean(axis=0)
    rotation = Rotation.align_vectors(target, source)[0]
    scale = np.linalg.norm(target) / np.linalg.norm(source)
    return rotation.apply(points - known.mean(axis=0)) * scale + targets.mean(axis=0)


def _fit_to_names(points: Floats, names: Sequence[str]) -> Floats | None:
    """Fit to the 10-05 positions, if most names are 10-05 names and mean what they say."""
    standard = template.standard_electrodes()
    named = np.array([name.lower() in standard for name in names])
    if named.sum() < max(_FEWEST_NAMES, len(names) / 2):
        return None
    targets = np.array([standard[name.lower()] for name in np.asarray(names)[named]])

    def error(moved: Floats) -> float:
        return float(np.median(np.linalg.norm(moved[named] - targets, axis=1)))

    mirrored = points * (-1, 1, 1)
    start = _align(points, points[named], targets)
    mirror_error = error(_align(mirrored, mirrored[named], targets))
    if mirror_error < min(error(start) / 2, _WORST_NAME_ERROR):
        raise DataError(
            "The electrode positions are a mirror image of their names: left and right are "
            "swapped. Correct the positions, or use a built-in montage."
        )

    def errors(parameters: Floats) -> Floats:
        misses = (_warp(start[named], parameters) - targets).ravel() / 0.01  # in centimetres
        return np.r_[misses, _shape_prior(parameters)]

    fitted = _warp(start, _best_warp(errors))
    if error(fitted) < _WORST_NAME_ERROR:
        return fitted
    return None


def _fit_to_scalp(points: Floats, marks: Floats | None, scalp: Surface) -> Floats:
    targets = template.fiducials()
    if marks is None:
        # The origin of such a frame is anywhere; only the directions of its axes are trusted.
        centre, radius = template.best_sphere()
        own_centre, own_radius = fit_sphere(points)
        points = (points - own_centre) * radius / own_radius + centre
    else:
        points, marks = np.split(_align(np.vstack([points, marks]), marks, targets), [-3])

    def errors(parameters: Floats) -> Floats:
        # A cap slides over a round head at no cost: the fiducials or the axes have to hold it.
        if marks is None:
            anchor = parameters[3:6] / 0.01  # the turn, in hundredths of a radian
        else:
            anchor = (_warp(marks, parameters) - targets).ravel() / 0.002  # 2 mm are expected
        # In millimetres, and with the same weight in all however many electrodes there are.
        heights = scalp.height(_warp(points, parameters)) / 0.001 / np.sqrt(len(points))
        return np.r_[heights, anchor, _shape_prior(parameters)]

    return _warp(points, _best_warp(errors))


def _check_fit(points: Floats) -> None:
    miss = np.median(np.abs(template.scalp().height(points)))
    below = np.mean(points[:, 2] < template.fiducials()[:, 2].min())
    if not miss < _WORST_SCALP_ERROR or below > 0.5:
        raise DataError(
            f"The electrodes do not fit a head: after registration half of them are more than "
            f"{miss * 1e3:.0f} mm from the scalp, and {below:.0%} are below the ears. "
            "Check the positions and fiducials, or use a built-in montage."
        )
