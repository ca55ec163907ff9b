"""What became of the trials, their averages, and the scores of resting epochs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection

from cohort import schema
from cohort.plot.items import Item, finding, left_out, picture, table
from cohort.plot.style import (
    BLUE,
    GREY,
    axis_label,
    grid,
    mark_zero,
    panels,
    pinned,
    shown_unit,
    thinned,
)

_MOST_CONDITIONS = 12
_MOST_ONSETS = 30


def trials(epochs: xr.Dataset, erp: xr.Dataset | None = None) -> Iterator[Item]:
    counts = pd.crosstab(epochs["cue_condition"].values, epochs["outcome"].values)
    outcomes = ["kept", *(name for name in counts.columns if name != "kept")]
    counts = counts.reindex(index=epochs.attrs["conditions"], columns=outcomes, fill_value=0)
    yield table(["Condition", *outcomes], counts.reset_index().to_numpy())
    if erp is None or not erp["n_trials"].values.any():
        return
    filled = np.flatnonzero(erp["n_trials"].values)
    yield from left_out(len(filled), _MOST_CONDITIONS, "conditions")
    erp = erp.isel(condition=filled[:_MOST_CONDITIONS])
    on_scalp = schema.of_type(erp, "eeg", "csd")
    factor, unit = shown_unit(erp["data"].attrs["units"])
    waves = factor * erp["data"].values[:, on_scalp if on_scalp.any() else slice(None)]
    figure, axes = grid(len(waves), 2 if len(waves) <= 4 else 3, 2.5, sharey=True)
    times = erp["time"].values
    rows = zip(axes, waves, erp["condition"].values, erp["n_trials"].values, strict=True)
    for ax, own, name, count in rows:
        samples, values = thinned(own, 500)
        lines = [np.column_stack([times[samples], row]) for row in values]
        ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4))
        ax.plot(times, np.nanstd(own, axis=0), color=BLUE, linewidth=1.6)
        ax.set_title(f"{name} ({count} trials)")
        if ax.get_subplotspec().is_first_col():
            ax.set_ylabel(axis_label("Amplitude", unit))
        mark_zero(ax, times)
    yield picture(
        pinned(figure, between=0.5), "The ERP at every channel, and in blue the global field power."
    )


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
