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

    Parameters
    ----------
    eeg
        One recording's signal, with ``data`` of shape (channel, time).
    streams
        That recording's results of the step ``stream``, by the names to show. Each gets a row.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from pathlib import Path
    >>> import cohort
    >>> walk = cohort.simulate.simulate_walk("sub-01.xdf", duration=10, n_channels=19, dropouts={})
    >>> _ = Path("walk.toml").write_text('''
    ...     input = { path = ".", pattern = "sub-{subject}.xdf" }
    ...     steps.tracker = { use = "stream", name = "Motion", missing = [-999] }
    ...     report.skip = true''')
    >>> study = cohort.run("walk.toml", progress=False)
    >>> streams = {"Motion": study.load("tracker", "01")}
    >>> figure = cohort.plot.synchronisation_figure(study.load("raw", "01"), streams)
    >>> figure.axes[2].get_ylabel().splitlines()
    ['Motion', 'left_foot_x (m)']
    """
    if not streams or not all("check" in stream.attrs for stream in streams.values()):
        raise DataError("The synchronisation figure needs results of the step `stream`.")
    first_check = next(iter(streams.values())).attrs["check"]
    reach = first_check["reach"]
    figure, axes = panels(1 + len(streams), 2, 1.9, sharex="col")
    for column, edge in zip(axes.T, ("first", "last"), strict=True):
        centre = first_check[edge]["at"]
        _draw_aligned(column[0], "EEG", eeg.isel(channel=0), centre, reach)
        for ax, (name, stream) in zip(column[1:], streams.items(), strict=True):
            check = stream.attrs["check"]
            scale = _draw_aligned(ax, name, stream.sel(channel=check["channel"]), centre, reach)
            times = np.array(check[edge]["times"], float)
            values = np.array(check[edge]["values"], float)
            ax.plot(times - centre, scale * values, ".", ms=5, label="as recorded")
        column[0].set_title(f"{first_check[edge]['title']}, at {centre:.2f} s")
        column[-1].set(xlabel="Time (s)", xticks=np.linspace(-reach, reach, 5))
    axes[-1, 0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, borderaxespad=0)
    return pinned(figure, left=1.2, between=1.3)


def _draw_aligned(ax: Axes, name: str, channel: xr.Dataset, centre: float, reach: float) -> float:
    """Draw one channel around a time. Returns the factor from its unit to the one shown."""
    part = channel.sel(time=slice(centre - reach, centre + reach))
    scale, unit = shown_unit(part["channel_unit"].item())
    ax.plot(part["time"] - centre, scale * part["data"], label="aligned")
    ax.axvline(0, color=GREY, lw=0.6)
    label = f"{name}\n{part['channel'].item()}"
    if unit:
        label += f" ({unit})"
    ax.set_ylabel(label)
    if not np.isfinite(part["data"].values).any():
        ax.text(0.5, 0.5, "no samples here", ha="center", transform=ax.transAxes)
    return scale


@styled
def detector_figure(events: xr.Dataset, window: Window | None = None) -> Figure:
    """What a detector searched and found: all of it, a close view, and histograms.

    Parameters
    ----------
    events
        One recording's result of a step such as ``gait`` or ``heartbeats``. Each series in its
        ``searched``, of shape (trace, time), gets a row.
    window
        Start and stop of the close view, in seconds. By default, 6 s around the middle event.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from pathlib import Path
    >>> import cohort
    >>> walk = cohort.simulate.simulate_walk("sub-01.xdf", duration=10, n_channels=19, dropouts={})
    >>> _ = Path("walk.toml").write_text('''
    ...     input = { path = ".", pattern = "sub-{subject}.xdf" }
    ...     steps.ecg = { use = "stream", name = "ECG" }
    ...     steps.heartbeats = {}
    ...     report.skip = true''')
    >>> study = cohort.run("walk.toml", progress=False)
    >>> figure = cohort.plot.detector_figure(study.load("heartbeats", "01"), window=(2, 5))
    >>> figure.subfigs[0].axes[1].get_legend_handles_labels()[1]
    ['heartbeat']
    """
    table = schema.events_of(events)
    times = events["time"].values
    if not window:
        middle = table["onset"].iloc[len(table) // 2] if len(table) else times.mean()
        window = (middle - _CLOSE_VIEW / 2, middle + _CLOSE_VIEW / 2)
    if not ((times >= window[0]) & (times <= window[1])).any():
        raise DataError(f"The window must lie within the recording's {times[-1]:g} s.")
    # The two feet have panels of their own, so their events can share colours.
    table["kind"] = [re.sub("_(left|right)$", "", label) for label in table["label"]]
    colours = dict(zip(sorted(set(table["kind"])), COLOURS, strict=False))

    n_traces = events.sizes["trace"]
    height = 1.5 * n_traces + 0.8
    figure = Figure(figsize=(WIDTH, height + 2))
    top, bottom = figure.subfigures(2, height_ratios=[height, 2], squeeze=False)[:, 0]
    margins = {"left": 0.09, "right": 0.84, "bottom": 0.5 / height, "top": 1 - 0.35 / height}
    axes = top.subplots(n_traces, 2, sharex="col", squeeze=False, gridspec_kw=margins)
    for row, (whole, near) in enumerate(axes):
        _draw_trace(whole, near, events.isel(trace=row), table, window, colours)
    for ax in axes[-1]:
        ax.set_xlabel("Time (s)")
    top.suptitle(f"{len(table)} events")
    _histograms(bottom, table, colours, events.attrs["sfreq"])
    return figure


def _draw_trace(
    whole: Axes,
    near: Axes,
    trace: xr.Dataset,
    table: pd.DataFrame,
    window: Window,
    colours: Mapping[str, str],
) -> None:
    """One searched series with its events and its threshold: all of it, and the window."""
    name = trace["trace"].item()
    scale, unit = _shown(trace["trace_unit"].item())
    times = trace["time"].values
    values = scale * trace["searched"].values
    close = (times >= window[0]) & (times <= window[1])
    samples, extremes = thinned(values, _MOST_POINTS)
    whole.plot(times[samples], extremes, color=GREY, lw=0.5)
    whole.axvspan(*times[close][[0, -1]], color="k", alpha=0.1, lw=0)
    whole.set_ylabel(axis_label(name, unit).replace(" (", "\n("))
    near.plot(times[close], values[close], color=GREY)

    if "foot" in table:
        table = table[table["foot"] == name.split()[0]]  # as in "left lift"
    for kind, rows in table.groupby("kind"):
        colour = colours[str(kind)]
        onsets = rows["onset"]
        inside = onsets.between(*window)
        heights = values[schema.to_samples(onsets, trace.attrs["sfreq"])]
        whole.plot(onsets, heights, ".", ms=2, color=colour)
        near.plot(onsets[inside], heights[inside], "o", ms=4, color=colour, label=kind)
        lasting = rows[inside & (rows["duration"] > 0)]
        for onset, duration in zip(lasting["onset"], lasting["duration"], strict=True):
            near.axvspan(onset, onset + duration, color=colour, alpha=0.15, lw=0)

    threshold = scale * trace["threshold"].item()
    if np.isfinite(threshold):
        for ax in (whole, near):
            ax.axhline(threshold, color="k", ls=":", lw=1)
    if len(table):
        near.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _shown(unit: str) -> tuple[float, str]:
    if unit == "V/s":
        return 1e6, "µV/s"
    return shown_unit(unit)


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
        values = shown[name]
        if name == "prominence":
            values = 1e6 * values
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
    """A body's coordinates and velocities, and its path: colour is time and width is speed.

    Parameters
    ----------
    motion
        One recording's result of the step ``motion``, with ``data`` of shape (channel, time).
        Positions are in metres and velocities in metres per second.
    body
        A body whose position was tracked, such as ``"head"``.
    window
        Start and stop in seconds. By default, the whole recording.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from pathlib import Path
    >>> import cohort
    >>> walk = cohort.simulate.simulate_walk("sub-01.xdf", duration=10, n_channels=19, dropouts={})
    >>> _ = Path("walk.toml").write_text('''
    ...     input = { path = ".", pattern = "sub-{subject}.xdf" }
    ...     steps.tracker = { use = "stream", name = "Motion", missing = [-999] }
    ...     steps.motion = {}
    ...     report.skip = true''')
    >>> study = cohort.run("walk.toml", progress=False)
    >>> figure = cohort.plot.trajectory_figure(study.load("motion", "01"), "head", window=(2, 8))
    >>> figure.axes[0].get_ylabel()
    'x (m)'
    """
    is_position = motion["channel_quantity"].values == "position"
    bodies = sorted(set(motion["channel_body"].values[is_position]))
    if body not in bodies:
        raise DataError(f"There is no tracked position {body!r}. {suggestion(body, bodies)}")
    names = [f"{body}_position_{axis}" for axis in "xyz"]
    names += [f"{body}_velocity_{axis}" for axis in "xyz"]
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
    """The path of the gaze in each named window, with colour for time and width for speed.

    Parameters
    ----------
    stream
        One recording's result of ``stream`` or ``clean_gaze``, with ``data`` of shape
        (channel, time). The axes have the channels' own unit; pixels count from the top.
    windows
        Start and stop in seconds, or None for the whole recording, by the title of its panel. By
        default there is one panel, of the whole recording.
    channels
        The horizontal and the vertical channel. By default, the first two of the type ``eyegaze``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> import cohort
    >>> turn = np.linspace(0, 2 * np.pi, 400)
    >>> gaze = cohort.schema.make_signal(np.array([np.cos(turn), np.sin(turn)]), 100, ["x", "y"])
    >>> windows = {"early": (0, 2), "all": None}
    >>> figure = cohort.plot.gaze_trail_figure(gaze, windows, channels=["x", "y"])
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['early', 'all']
    """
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
    """Where the gaze dwelt in each named window, as a smoothed share of the time.

    Parameters
    ----------
    stream
        One recording's result of ``stream`` or ``clean_gaze``, with ``data`` of shape
        (channel, time). The axes have the channels' own unit; pixels count from the top.
    windows
        Start and stop in seconds, or None for the whole recording, by the title of its panel. By
        default there is one panel, of the whole recording.
    channels
        The horizontal and the vertical channel. By default, the first two of the type ``eyegaze``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> import cohort
    >>> turn = np.linspace(0, 2 * np.pi, 400)
    >>> gaze = cohort.schema.make_signal(np.array([np.cos(turn), np.sin(turn)]), 100, ["x", "y"])
    >>> windows = {"early": (0, 2), "all": None}
    >>> figure = cohort.plot.gaze_heat_map_figure(gaze, windows, channels=["x", "y"])
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['early', 'all']
    """
    figure, axes, names = _gaze_panels(stream, windows, channels)
    # All panels have the same cells, and a few wild samples do not stretch them.
    _, whole_gaze = _within(stream, names, None)
    low, high = np.nanquantile(whole_gaze, [0.001, 0.999], axis=1)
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
    part = stream["data"].sel(channel=names)
    if window:
        part = part.sel(time=slice(*window))
    values = part.transpose("channel", "time").values
    if all_finite(values).sum() < 3:
        raise DataError(f"{names[0]} has no values in this window. Choose another.")
    return part["time"].values, values


def _stroke(times: Floats, points: Floats, speed: Floats) -> tuple[list[Floats], dict[str, Any]]:
    """Segments of a path (axis, time), and their style. No segment bridges a missing sample."""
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
