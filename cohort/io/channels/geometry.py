"""Bringing electrode positions of unknown unit and orientation into the head frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.channels.templates import FIDUCIALS, paired_points, recognise
from cohort.io.run import Positions

Points = NDArray[np.float64]

_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_HEAD_RADII = (0.035, 0.14)
_USUAL_RADIUS = 0.095
_LARGEST_MISFIT = 0.03
_STRAY = 3
# Heads and caps differ this much from a template though both are in the head frame.
_USUAL_TURN, _USUAL_SHIFT = 15.0, 0.025
_TURN_DESPITE_FIDUCIALS = 45.0


@dataclass(frozen=True)
class Fit:
    """The turn, scale and shift that bring one set of points closest to another."""

    rotation: Points
    scale: float
    origin: Points
    target: Points
    misfit: float
    """Root mean square distance that remains."""

    @property
    def degrees(self) -> float:
        return float(np.degrees(np.arccos(np.clip((np.trace(self.rotation) - 1) / 2, -1, 1))))

    def moved(self, point: Points, scale: float = 1.0) -> Points:
        return scale * (point - self.origin) @ self.rotation + self.target


def fit_points(points: Points, target: Points) -> Fit | None:
    """Fit without mirroring; ``None`` if the points are too few or lie in one plane."""
    if len(points) < 5:
        return None
    own = points - points.mean(0)
    theirs = target - target.mean(0)
    thickness = min(np.linalg.svd(each, compute_uv=False)[2] for each in (own, theirs))
    if thickness < 0.008 * len(own) ** 0.5:  # 8 mm from a plane, as a root mean square
        return None
    # The Procrustes solution. Turning the weakest axis round makes a rotation of a reflection.
    left, sizes, right = np.linalg.svd(own.T @ theirs)
    signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
    rotation = left * signs @ right
    scale = sizes @ signs / (own**2).sum()
    misfit = np.sqrt(((scale * own @ rotation - theirs) ** 2).sum(1).mean())
    return Fit(rotation, float(scale), points.mean(0), target.mean(0), float(misfit))


def is_idealised(positions: Positions) -> bool:
    """Whether the points lie on a sphere, as no measured head does."""
    points = np.array(list(positions.points.values()))
    radii = np.linalg.norm(points - _centre(points), axis=1)
    return bool(np.percentile(np.abs(radii / np.median(radii) - 1), 80) < 0.005)


def to_head_frame(positions: Positions, origin: str) -> tuple[Positions, list[str]]:
    """Scale to metres, and orient by the fiducials or else by the electrodes' names.

    Also returns notes on what was changed. ``origin`` names the file in them.
    """
    notes: list[str] = []
    positions = _in_metres(positions, origin, notes)
    has_fiducials = len(positions.fiducials) == len(FIDUCIALS)
    if has_fiducials:
        positions = _by_fiducials(positions, origin)
    montage = recognise(positions.points)
    fit = mirrored = None
    if montage:
        own, standard = paired_points(positions, montage)
        fit = fit_points(own, standard)
        mirrored = fit_points(own * [-1, 1, 1], standard)
    if fit and mirrored and mirrored.misfit < min(fit.misfit / 2, _LARGEST_MISFIT):
        raise DataError(
            f"the positions in {origin} are a mirror image of a head: left and right are swapped, "
            "or two axes are. Correct them, or set `montage` to a standard one."
        )
    if fit is None or fit.misfit > _LARGEST_MISFIT:
        if fit is not None:
            notes.append(f"The positions in {origin} are far from where their names usually lie.")
        elif not has_fiducials:
            notes.append(f"Nothing in {origin} shows where the nose is; its format's rule is used.")
        return positions, notes
    if has_fiducials and fit.degrees < _TURN_DESPITE_FIDUCIALS:
        return positions, notes
    if fit.degrees > _USUAL_TURN or np.linalg.norm(fit.origin - fit.target) > _USUAL_SHIFT:
        notes.append(f"The positions in {origin} were turned and shifted to the head frame.")
        positions = _mapped(positions, fit.moved)
    return Positions(positions.points), notes


def _mapped(positions: Positions, move: Callable[[Points], Points]) -> Positions:
    return Positions(
        {name: move(point) for name, point in positions.points.items()},
        {name: move(point) for name, point in positions.fiducials.items()},
    )


def _centre(points: Points) -> Points:
    """The centre of the best sphere, or the origin if the points do not fix one."""
    # One stray point, such as a digitiser's glitch, would pull the sphere away from the head.
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    points = points[distances <= _STRAY * np.median(distances)]
    sizes = np.linalg.svd(points - points.mean(0), compute_uv=False)
    if len(points) < 8 or sizes[2] < 0.15 * sizes[0]:
        return np.zeros(3)
    # |p|² = 2 p·c + (r² - |c|²) is linear in the centre c and in the bracket.
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, (points**2).sum(1))[0][:3]


def _in_metres(positions: Positions, origin: str, notes: list[str]) -> Positions:
    points = np.array(list(positions.points.values()))
    radius = float(np.median(np.linalg.norm(points - _centre(points), axis=1)))
    if 0.9 < radius < 1.1:  # a unit sphere
        return _mapped(positions, lambda point: point * _USUAL_RADIUS / radius)
    for unit, metres in _UNITS.items():
        if _HEAD_RADII[0] <= radius * metres <= _HEAD_RADII[1]:
            if unit != "m":
                notes.append(f"The positions in {origin} are in {unit}.")
            return _mapped(positions, lambda point: point * metres)  # noqa: B023
    raise DataError(
        f"the positions in {origin} give a head radius of {radius:.3g}, which is no head in m, cm "
        "or mm. Correct them, or set `montage` to a standard one."
    )


def _by_fiducials(positions: Positions, origin: str) -> Positions:
    nasion, left, right = (positions.fiducials[name] for name in FIDUCIALS)
    if not 0.002 < np.linalg.norm(np.cross(right - left, nasion - left)) < 0.06:
        raise DataError(
            f"the nasion and ear points in {origin} do not fit the head that its electrodes span. "
            "Correct or remove them, or set `montage` to a standard one."
        )
    x = (right - left) / np.linalg.norm(right - left)
    centre = left + (nasion - left) @ x * x
    y = (nasion - centre) / np.linalg.norm(nasion - centre)
    axes = np.array([x, y, np.cross(x, y)])
    return _mapped(positions, lambda point: axes @ (point - centre))
