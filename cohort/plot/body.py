"""Figures of streams and of the events found in them. Each takes one recording's results."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from cohort import schema
from cohort.errors import DataError, suggestion
from cohort.methods.body.runs import all_finite
from cohort.plot.style import (
    COLOURS,
    GREY,
    ORANGE,
    WIDTH,
    axis_label,
    panels,
    pinned,
    shown_unit,
    styled,
    thinned,
)

Floats = NDArray[np.float64]
Window = tuple[float, float]

_MOST_POINTS = 4000
_MOST_SEGMENTS = 5000
_CLOSE_VIEW = 6.0  # seconds
_PIXELS = ("pixel", "pixels", "px")
_SPAN = ["onset", "duration"]
_HISTOGRAMS = {
    "interval": "Interval (s)",
    "duration": "Duration (s)",
    "prominence": "Prominence (µV; of saccades, µV/s)",
    "width": "Width (s)",
}
_WIDTHS = (4.0, 0.5)  # points, at rest and at top speed, as in handwriting


@styled
def synchronisation_figure(eeg: xr.Dataset, streams: Mapping[str, xr.Dataset]) -> Figure:
    """One channel of the EEG and of each stream, around the first and the last event.

    Dots are a stream's samples at their recorded time stamps, and lines are the aligned signals.
    """
    if not streams or not all("check" in stream.attrs for stream in streams.values()):
        raise DataError("The synchronisation figure needs results of the step `stream`.")
    checks = [stream.attrs["check"] for stream in streams.values()]
    rows = [("EEG", eeg, None), *zip(streams, streams.values(), checks, strict=True)]
    figure, axes = panels(len(rows), 2, 1.9, sharex="col")
    for column, edge in zip(axes.T, ("first", "last"), strict=True):
        centre, reach = checks[0][edge]["at"], checks[0]["reach"]
        for ax, (name, signal, check) in zip(column, rows, strict=True):
            channel = check["channel"] if check else signal["channel"].values[0]
            part = signal.sel(channel=channel, time=slice(centre - reach, centre + reach))
            scale, unit = shown_unit(part["channel_unit"].item())
            ax.plot(part["time"] - centre, scale * part["data"], label="aligned")
            ax.axvline(0, color=GREY, lw=0.6)
            ax.set_ylabel(f"{name}\n{channel} ({unit})" if unit else f"{name}\n{channel}")
            if check:
                times, values = (np.array(check[edge][key], float) for key in ("times", "values"))
                ax.plot(times - centre, scale * values, ".", ms=5, label="as recorded")
            if not np.isfinite(part["data"].values).any():
                ax.text(0.5, 0.5, "no samples here", ha="center", transform=ax.transAxes)
        column[0].set_title(f"{checks[0][edge]['title']}, at {centre:.2f} s")
        column[-1].set(xlabel="Time (s)", xticks=np.linspace(-reach, reach, 5))
    axes[-1, 0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, borderaxespad=0)
    return pinned(figure, left=1.2, between=1.3)


@styled
def detector_figure(events: xr.Dataset, window: Window | None = None) -> Figure:
    """What a detector searched and found: all of it, a close view, and histograms.

    The close view shows ``window``, in seconds; by default, those around the middle event.
    """
    table, times, n_traces = schema.events_of(events), events["time"].values, events.sizes["trace"]
    middle = table["onset"].iloc[len(table) // 2] if len(table) else times.mean()
    low, high = window or (middle - _CLOSE_VIEW / 2, middle + _CLOSE_VIEW / 2)
    if not (close := (times >= low) & (times <= high)).any():
        raise DataError(f"The window must lie within the recording's {times[-1]:g} s.")
    height = 1.5 * n_traces + 0.8
    figure = Figure(figsize=(WIDTH, height + 2))
    top, bottom = figure.subfigures(2, height_ratios=[height, 2], squeeze=False)[:, 0]
    margins = {"left": 0.09, "right": 0.84, "bottom": 0.5 / height, "top": 1 - 0.35 / height}
    axes = top.subplots(n_traces, 2, sharex="col", squeeze=False, gridspec_kw=margins)
    # The two feet have panels of their own, so their events can share colours.
    table["kind"] = [re.sub("_(left|right)$", "", label) for label in table["label"]]
    colours = dict(zip(sorted(set(table["kind"])), COLOURS, strict=False))
    for row, (whole, near) in enumerate(axes):
        trace = events.isel(trace=row)
        name, (scale, unit) = trace["trace"].item(), _shown(trace["trace_unit"].item())
        values = scale * trace["searched"].values
        samples, extremes = thinned(values, _MOST_POINTS)
        whole.plot(times[samples], extremes, color=GREY, lw=0.5)
        whole.axvspan(*times[close][[0, -1]], color="k", alpha=0.1, lw=0)
        whole.set_ylabel(axis_label(name, unit).replace(" (", "\n("))
        near.plot(times[close], values[close], color=GREY)
        own = table[table["foot"] == name.split()[0]] if "foot" in table else table
        for kind, rows in own.groupby("kind"):
            onsets, inside = rows["onset"], rows["onset"].between(low, high)
            heights = values[schema.to_samples(onsets, events.attrs["sfreq"])]
            whole.plot(onsets, heights, ".", ms=2, color=colours[kind])
            near.plot(onsets[inside], heights[inside], "o", ms=4, color=colours[kind], label=kind)
            for onset, duration in rows[inside & (rows["duration"] > 0)][_SPAN].to_numpy():
                near.axvspan(onset, onset + duration, color=colours[kind], alpha=0.15, lw=0)
        if np.isfinite(threshold := scale * trace["threshold"].item()):
            for ax in (whole, near):
                ax.axhline(threshold, color="k", ls=":", lw=1)
        if len(own):
            near.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    for ax in axes[-1]:
        ax.set_xlabel("Time (s)")
    top.suptitle(f"{len(table)} events")
    _histograms(bottom, table, colours, events.attrs["sfreq"])
    return figure


def _shown(unit: str) -> tuple[float, str]:
    return (1e6, "µV/s") if unit == "V/s" else shown_unit(unit)


def _histograms(
    figure: SubFigure, table: pd.DataFrame, colours: Mapping[str, str], sfreq: float
) -> None:
    """The intervals between events of one label, and whatever else the events carry."""
    table = table.assign(interval=table.groupby("label")["onset"].diff())
    names = [name for name in _HISTOGRAMS if name in table and (table[name] > 0).any()]
    cells = figure.add_gridspec(1, len(names) or 1, left=0.09, right=0.95, bottom=0.25, top=0.95)
    for number, name in enumerate(names):
        ax = figure.add_subplot(cells[number], xlabel=_HISTOGRAMS[name], ylabel="Events")
        shown = table[table[name] > 0]
        values = shown[name] * (1e6 if name == "prominence" else 1)
        if name == "prominence":
            bins = np.geomspace(0.9 * values.min(), 1.1 * values.max(), 30)
            ax.set_xscale("log")
            ax.xaxis.set(
                major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter()
            )
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        else:
            bins = _time_bins(values.to_numpy(), sfreq)
            if values.max() > bins[-1]:
                ax.set_xlabel(f"{_HISTOGRAMS[name]}; longer ones in the last bar")
        for kind, own in values.clip(upper=bins[-1]).groupby(shown["kind"]):
            ax.hist(own, bins.tolist(), histtype="step", color=colours[kind])


def _time_bins(seconds: Floats, sfreq: float) -> Floats:
    """Whole samples wide, so that rounding makes no pattern, and far enough to show a miss."""
    reach = min(seconds.max(), max(np.quantile(seconds, 0.95), 2.5 * np.median(seconds)))
    first, last = np.rint(sfreq * np.array([seconds.min(), reach]))
    size = 1 + (last - first) // 50
    return np.arange(first - 0.5, last + size, size) / sfreq


@styled
def trajectory_figure(motion: xr.Dataset, body: str, window: Window | None = None) -> Figure:
    """A body's coordinates and velocities, and its path: colour is time and width is speed."""
    bodies = sorted(set(motion["channel_body"].values[motion["channel_quantity"] == "position"]))
    if body not in bodies:
        raise DataError(f"There is no tracked position {body!r}. {suggestion(body, bodies)}")
    names = [f"{body}_{quantity}_{axis}" for quantity in ("position", "velocity") for axis in "xyz"]
    times, values = _within(motion, names, window)
    samples, extremes = thinned(values, _MOST_POINTS)
    figure = Figure(figsize=(WIDTH, 5))
    grid = figure.add_gridspec(
        3, 2, left=0.08, right=0.97, top=0.95, hspace=0.3, wspace=0.25, width_ratios=[3, 4]
    )
    for row, axis in enumerate("xyz"):
        ax = figure.add_subplot(grid[row, 0], ylabel=f"{axis} (m)", zorder=1, facecolor="none")
        ax.plot(times[samples], extremes[row], color="k", lw=1)
        twin = ax.twinx()
        twin.set_zorder(0)
        twin.plot(times[samples], extremes[3 + row], color=ORANGE, lw=0.7)
        twin.set_ylabel("Velocity (m/s)", color=ORANGE)
    ax.set_xlabel("Time (s)")
    space = figure.add_subplot(
        grid[:, 1], projection="3d", xlabel="x (m)", ylabel="y (m)", zlabel="z (m)"
    )
    segments, style = _stroke(times, values[:3], np.linalg.norm(values[3:], axis=0))
    path = Line3DCollection(segments, **style)
    space.add_collection3d(path)
    spread = np.nanmax(values[:3], axis=1) - np.nanmin(values[:3], axis=1) + 1e-9
    space.set_box_aspect(spread.clip(spread.max() / 4), zoom=0.9)
    space.locator_params(nbins=4)
    space.set_title(f"{body}: thick is slow")
    figure.colorbar(path, ax=space, label="Time (s)", shrink=0.7, pad=0.16, fraction=0.1)
    return figure


@styled
def gaze_trail_figure(
    stream: xr.Dataset,
    windows: Mapping[str, Window | None] | None = None,
    channels: Sequence[str] | None = None,
) -> Figure:
    """The path of the gaze in each named window, with colour for time and width for speed."""
    figure, axes, names = _gaze_panels(stream, windows, channels)
    for ax, window in axes:
        times, gaze = _within(stream, names, window)
        segments, style = _stroke(times, gaze, np.hypot(*np.gradient(gaze, axis=1)))
        trail = LineCollection(segments, **style)
        ax.add_collection(trail)
        ax.autoscale_view()
        figure.colorbar(trail, ax=ax, label="Time (s)")
    return figure


@styled
def gaze_heat_map_figure(
    stream: xr.Dataset,
    windows: Mapping[str, Window | None] | None = None,
    channels: Sequence[str] | None = None,
) -> Figure:
    """Where the gaze dwelt in each named window, as a smoothed share of the time."""
    figure, axes, names = _gaze_panels(stream, windows, channels)
    low, high = np.nanquantile(_within(stream, names, None)[1], [0.001, 0.999], axis=1)
    margin = 0.1 * (high - low) + 1e-9
    limits = np.column_stack([low - margin, high + margin])
    for ax, window in axes:
        _, gaze = _within(stream, names, window)
        gaze = gaze[:, all_finite(gaze)]
        counts, x, y = np.histogram2d(gaze[0], gaze[1], bins=120, range=limits)
        share = 100 * gaussian_filter(counts, 3).T / gaze.shape[1]
        image = ax.pcolormesh(x, y, share, cmap="magma", rasterized=True)
        figure.colorbar(image, ax=ax, label="% of the time per cell")
    return figure


def _gaze_panels(
    stream: xr.Dataset, windows: Mapping[str, Window | None] | None, channels: Sequence[str] | None
) -> tuple[Figure, list[tuple[Axes, Window | None]], list[str]]:
    available = list(stream["channel"].values)
    wanted = channels or list(stream["channel"].values[schema.of_type(stream, "eyegaze")][:2])
    if len(wanted) != 2:
        raise DataError("A gaze figure needs two channels, horizontal and vertical. Name them.")
    rows = schema.find_channels(available, wanted, "channels")
    x, y = (f"{available[row]} ({stream['channel_unit'].values[row]})" for row in rows)
    windows = windows or {"": None}
    figure, (axes,) = panels(1, len(windows), 4, 5.5 * len(windows), sharex=True, sharey=True)
    figure.set_layout_engine("compressed")
    for ax, title in zip(axes, windows, strict=True):
        ax.set(title=title, xlabel=x, ylabel=y, aspect="equal")
    # A screen counts its pixels from the top.
    if stream["channel_unit"].values[rows[1]].casefold() in _PIXELS:
        axes[0].yaxis.set_inverted(True)
    return figure, list(zip(axes, windows.values(), strict=True)), [available[row] for row in rows]


def _within(stream: xr.Dataset, names: list[str], window: Window | None) -> tuple[Floats, Floats]:
    part = stream["data"].sel(channel=names, time=slice(*window or (None,)))
    values = part.transpose("channel", "time").values
    if all_finite(values).sum() < 3:
        raise DataError(f"{names[0]} has no values in this window. Choose another.")
    return part["time"].values, values


def _stroke(times: Floats, points: Floats, speed: Floats) -> tuple[list[Floats], dict[str, Any]]:
    """Segments of a path (axis, time), and their style. None bridges a missing sample."""
    ends = np.arange(0, times.size, 1 + times.size // _MOST_SEGMENTS)
    missing = ~all_finite(points)
    mean_speed = np.add.reduceat(np.where(missing, np.nan, speed), ends)[:-1] / np.diff(ends)
    known = np.isfinite(mean_speed) & ~missing[ends[1:]]
    if not known.any():
        raise DataError("The path is too often interrupted to be drawn. Choose a shorter window.")
    segments = np.stack([points.T[ends[:-1]], points.T[ends[1:]]], axis=1)[known]
    fast = np.quantile(mean_speed[known], 0.95) or 1
    widths = np.interp(mean_speed[known], [0, fast], _WIDTHS)
    style = {"cmap": "viridis", "capstyle": "round", "linewidths": widths}
    return list(segments), style | {"array": times[ends[1:]][known]}
