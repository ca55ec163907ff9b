"""The report's section on rejected segments, whichever step rejected them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.plot.items import Item, finding, picture
from cohort.plot.style import GREY, RED, panels, pinned


def segments_section(result: xr.Dataset, settings: dict[str, Any]) -> Iterator[Item]:
    """How much was rejected, why and when. ``settings`` are the values to offer for overriding."""
    start = result["start"].values
    stop = result["stop"].values
    rejected = result["rejected"].values

    text = f"Rejected: {_seconds_covered(start[rejected], stop[rejected]):.1f} s"
    if reasons := Counter(result["reason"].values[rejected]):
        why = "; ".join(f"{count} {reason}" for reason, count in reasons.items())
        text += f" (segments by reason: {why})"
    advice = "These are the values that were used. Change them to reject less or more."
    yield finding(f"{text}.", settings, advice)
    if not rejected.any():
        return

    figure, [[ax]] = panels(height=1.3)
    duration = stop - start
    for row, chosen, colour in ((0, rejected, RED), (1, ~rejected, GREY)):
        bars = list(zip(start[chosen], duration[chosen], strict=True))
        ax.broken_barh(bars, (row - 0.4, 0.8), color=colour, linewidth=0.3)
    ax.set_yticks([0, 1], ["rejected", "kept"])
    ax.set(xlabel="Time (s)", xlim=(0, stop.max()))
    yield picture(pinned(figure), "When the rejected segments occur.")


def _seconds_covered(start: NDArray[np.float64], stop: NDArray[np.float64]) -> float:
    """Segments overlap, and a moment counts once."""
    order = np.argsort(start)
    reached = np.maximum.accumulate(np.r_[-np.inf, stop[order]])
    new_from = np.maximum(reached[:-1], start[order])
    return float((reached[1:] - new_from).sum())
