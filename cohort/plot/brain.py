"""Dipole positions in three views of the template's inner skull."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from cohort.plot.style import GREY

Floats = NDArray[np.float64]

_VIEWS = {"From above": [0, 1], "From behind": [0, 2], "From the right": [1, 2]}
"""The MNI axes that run across and up in each view."""
_NAME_OFFSET_MM = 2


@cache
def _outline(view: str) -> Floats:
    """A closed line (point, 2), in millimetres."""
    from scipy.spatial import ConvexHull

    from cohort.methods.head_model.template import inner_skull

    points = 1000 * inner_skull().vertices[:, _VIEWS[view]]
    hull = ConvexHull(points).vertices
    return points[np.r_[hull, hull[0]]]


class BrainViews:
    """Draws into three axes at once. Positions are MNI coordinates in metres."""

    def __init__(self, axes: Iterable[Axes]) -> None:
        self._axes = dict(zip(_VIEWS, axes, strict=True))
        for view, ax in self._axes.items():
            across, up = (f"MNI {'xyz'[axis]} (mm)" for axis in _VIEWS[view])
            ax.plot(*_outline(view).T, color=GREY)
            ax.set(title=view, xlabel=across, ylabel=up, aspect="equal")

    def mark(self, positions: Floats, label: str, **style: Any) -> None:
        """A marker at each of (..., 3). Without any, the legend gets no entry."""
        millimetres = 1000 * np.reshape(positions, (-1, 3))
        if not len(millimetres):
            return
        for view, ax in self._axes.items():
            ax.plot(*millimetres[:, _VIEWS[view]].T, linestyle="", label=label, **style)

    def name(self, positions: Floats, names: Iterable[object]) -> None:
        """A text beside each of (position, 3)."""
        for position, name in zip(positions, names, strict=True):
            for view, ax in self._axes.items():
                across, up = 1000 * position[_VIEWS[view]] + _NAME_OFFSET_MM
                ax.text(across, up, str(name), fontsize=7).set_in_layout(False)

    def legend(self) -> None:
        *_, last = self._axes.values()
        last.figure.legend(*last.get_legend_handles_labels(), loc="outside right center")
