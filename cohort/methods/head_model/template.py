"""The template head in MNI coordinates, from the fsaverage surfaces that MNE ships."""

from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from cohort.methods.head_model.mesh import Floats, Surface, icosphere
from cohort.methods.signal.splines import fit_sphere

CENTRE = np.array([0.0, -0.018, 0.010])
"""The middle of the template's brain."""

_FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
HEAD_TO_MNI = _FSAVERAGE / "fsaverage-trans.fif"
# Rays through the face and the neck would make long, thin triangles.
_THICKEST_COVER = 0.04  # metres from the inner skull to the scalp


@cache
def _shipped(name: str) -> Surface:
    surface = mne.read_bem_surfaces(_FSAVERAGE / f"fsaverage-{name}.fif", verbose="error")[0]
    return Surface(surface["rr"].astype(float), surface["tris"], CENTRE)


def scalp() -> Surface:
    return _shipped("head")


def inner_skull() -> Surface:
    return _shipped("inner_skull-bem")


def head_to_mni(points: Floats) -> Floats:
    """Carry points from the template's own head frame to MNI coordinates."""
    return mne.transforms.apply_trans(mne.read_trans(HEAD_TO_MNI), points)


def mni_to_head(points: Floats) -> Floats:
    return mne.transforms.apply_trans(np.linalg.inv(mne.read_trans(HEAD_TO_MNI)["trans"]), points)


def fiducials() -> Floats:
    """The left ear point, the nasion and the right ear point, shape (3, 3)."""
    points, _ = mne.io.read_fiducials(_FSAVERAGE / "fsaverage-fiducials.fif", verbose="error")
    return np.array([point["r"] for point in sorted(points, key=lambda p: p["ident"])], float)


@cache
def standard_electrodes() -> dict[str, Floats]:
    """The 10-05 positions in MNI coordinates, by lower-case name."""
    positions = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    return {name.lower(): position for name, position in positions.items()}


def bem_surfaces(subdivisions: int = 3) -> list[dict[str, Any]]:
    """Scalp, outer skull and inner skull as MNE's BEM surfaces, still without conductivities.

    MNE ships no outer skull, so it is put midway between the other two.
    """
    rays, triangles = icosphere(subdivisions)
    inner, outer = (
        np.linalg.norm(surface.cast(CENTRE + rays).points - CENTRE, axis=1)
        for surface in (inner_skull(), scalp())
    )
    cover = np.minimum(outer - inner, _THICKEST_COVER)
    layers = {
        FIFF.FIFFV_BEM_SURF_ID_HEAD: inner + cover,
        FIFF.FIFFV_BEM_SURF_ID_SKULL: inner + cover / 2,
        FIFF.FIFFV_BEM_SURF_ID_BRAIN: inner,
    }
    return [
        {
            "id": layer,
            "rr": CENTRE + rays * radii[:, None],
            "tris": triangles,
            "np": len(rays),
            "ntri": len(triangles),
            "coord_frame": FIFF.FIFFV_COORD_MRI,
        }
        for layer, radii in layers.items()
    ]


@cache
def best_sphere() -> tuple[Floats, float]:
    """Centre and radius of the sphere closest to the scalp above the ears and the nasion."""
    points = scalp().vertices
    return fit_sphere(points[points[:, 2] > fiducials()[:, 2].max()])
