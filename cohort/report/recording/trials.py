"""What became of the trials, their averages, and the scores of resting epochs."""

from collections.abc import Iterator

import xarray as xr

from cohort.plot.items import Item, finding, picture
from cohort.plot.style import (
    BLUE,
    GREY,
    axis_label,
    panels,
    pinned,
)

_MOST_ONSETS = 30


def scores(scored: xr.Dataset) -> Iterator[Item]:
    onsets, chosen = scored["epoch_onset"].values, scored["selected"].values
    starts = ", ".join(f"{onset:g}" for onset in onsets[chosen][:_MOST_ONSETS])
    which = f"the first {_MOST_ONSETS} " if chosen.sum() > _MOST_ONSETS else ""
    yield finding(
        f"{chosen.sum()} of {len(chosen)} epochs were selected, {which}starting at {starts} s."
    )
    yield from map(finding, scored.attrs.get("notes", ()))
    figure, [axes] = panels(1, 2, 2.5)
    for ax, name in zip(axes, ("score", "relative_power"), strict=True):
        values = scored[name].values
        ax.plot(onsets, values, ".-", color=GREY, linewidth=0.6)
        ax.plot(onsets[chosen], values[chosen], "o", color=BLUE, label="selected")
        ax.set_xlabel("Start of the epoch (s)")
    axes[0].set_ylabel("Score")
    axes[1].set_ylabel(axis_label(scored["relative_power"].attrs["long_name"], ""))
    axes[0].legend(frameon=True)
    yield picture(pinned(figure), "Each epoch's score, and its power.")
