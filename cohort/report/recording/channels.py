"""Bad channels, and the evidence against them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohort.plot.items import Item, finding, picture
from cohort.plot.scalp import scalp_of
from cohort.plot.style import COLOURS, GREY, RED, panels, pinned, side_bar

MARKED, KEPT = "marked in the job file", "kept in the job file"
_MOST_NAMED = 35


def bad_channels(found: xr.Dataset, settings: dict[str, Any]) -> Iterator[Item]:
    names, bad, reasons = (found[name].values for name in ("channel", "bad", "reason"))
    marked = np.array([MARKED in reason for reason in reasons])
    listed = "; ".join(
        f"{name} ({why})" for name, why in zip(names[bad], reasons[bad], strict=True)
    )
    yield finding(
        f"Bad: {bad.sum()} of {len(bad)} channels. {listed}".strip(),
        {"good": list(names[(bad & ~marked) | (reasons == KEPT)]), "bad": list(names[marked])},
        "Leave in `good` only the channels that you want to keep, and add to `bad` any that the "
        "tests missed.",
    )
    if "over_cap" in found and (spared := found["over_cap"].values).any():
        yield finding(f"Voted bad, but kept because of max_share: {', '.join(names[spared])}.")
    figure = _figure(found, settings.get("threshold"))
    yield picture(figure, "Where the bad channels lie, and what the tests saw.")


def _figure(found: xr.Dataset, threshold: float | None) -> Figure:
    figure, [[head, evidence]] = panels(1, 2, 3.1, width_ratios=(1, 2.6))
    names, bad = found["channel"].values, found["bad"].values
    head.set_axis_off()
    if scalp := scalp_of(found):
        scalp.outline(head)
        head.plot(*scalp.points[~bad].T, ".", color=GREY, markersize=4)
        head.plot(*scalp.points[bad].T, "X", color=RED, markersize=8)
        for row in np.flatnonzero(bad & scalp.placed):
            head.text(*(scalp.points[row] + (0, 0.07)), names[row], ha="center", fontsize=8)
    if "correlation" in found:
        _predictability(evidence, found)
    else:
        _z_values(evidence, found, threshold)
    shown = np.flatnonzero(bad | (len(names) <= _MOST_NAMED))
    evidence.set_xticks(shown, names[shown], rotation=90, fontsize=7)
    evidence.set_xlim(-0.5, len(names) - 0.5)
    return pinned(figure, left=0.1, right=0.85)


def _z_values(ax: Any, found: xr.Dataset, threshold: float | None) -> None:
    tests = [str(name) for name in found.data_vars if str(name).endswith("_z")]
    for test, colour, marker in zip(tests, COLOURS, "os^Dv", strict=False):
        ax.plot(found[test].values, marker, color=colour, markersize=3.5, label=test[:-2])
    for side in (-threshold, threshold) if threshold else ():
        ax.axhline(side, color=GREY, linestyle="--", linewidth=0.8)
    ax.set_ylabel("z, by channel")
    if tests:
        ax.legend(ncols=len(tests), loc="lower center", bbox_to_anchor=(0.5, 0.98))


def _predictability(ax: Any, found: xr.Dataset) -> None:
    values, starts = found["correlation"].transpose("window", "channel"), found["window_start"]
    extent = (-0.5, values.shape[1] - 0.5, -0.5, len(starts) - 0.5)
    drawn = ax.imshow(
        values, "Blues_r", vmin=0, vmax=1, aspect="auto", extent=extent, origin="lower"
    )
    drawn.set_interpolation("nearest")
    rows = np.unique(np.linspace(0, len(starts) - 1, 5).astype(int))
    ax.set_yticks(rows, [f"{start:.0f}" for start in starts.values[rows]])
    ax.set_ylabel("Time (s)")
    side_bar(drawn, "Correlation with the prediction")
