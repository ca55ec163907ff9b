"""Dipole positions in three views of the template's inner skull."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort.plot.style import GREY

_VIEWS = {"From above": (0, 1), "From behind": (0, 2), "From the right": (1, 2)}


@cache
def _outlines() -> list[NDArray[np.float64]]:
    from scipy.spatial import ConvexHull

    from cohort.methods.head_model.template import inner_skull

    flat = [1000 * inner_skull().vertices[:, pair] for pair in _VIEWS.values()]
    hulls = [ConvexHull(points).vertices for points in flat]
    return [points[np.r_[hull, hull[0]]] for points, hull in zip(flat, hulls, strict=True)]


class BrainViews:
    def __init__(self, axes: Any) -> None:
        self.views = list(zip(axes, _VIEWS.values(), strict=True))
        for (ax, pair), title, outline in zip(self.views, _VIEWS, _outlines(), strict=True):
            ax.plot(*outline.T, color=GREY)
            x, y = (f"MNI {'xyz'[axis]} (mm)" for axis in pair)
            ax.set(title=title, xlabel=x, ylabel=y, aspect="equal")

    def mark(self, positions: Any, label: str, **style: Any) -> None:
        """Positions (..., 3) in metres."""
        millimetres = 1000 * np.reshape(positions, (-1, 3))
        for ax, pair in self.views if len(millimetres) else ():
            ax.plot(*millimetres[:, pair].T, linestyle="", label=label, **style)

    def legend(self) -> None:
        last = self.views[-1][0]
        last.figure.legend(*last.get_legend_handles_labels(), loc="outside right center")
