"""Scalp maps of a grand average: in one window, and moving through time."""

import os
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohort.methods.signal.windows import in_window
from cohort.plot.items import pixels_of, with_palette
from cohort.plot.means import means_of, need_dims, on_scalp
from cohort.plot.scalp import required_scalp
from cohort.plot.style import styled
from cohort.plot.waves import colour_scale

AROUND_PEAK = 0.025
_MOST_IN_A_ROW = 5
_FRAME_MILLISECONDS = 150


def strongest_window(means: xr.Dataset) -> tuple[float, float]:
    """Around the moment after the event at which the maps depart most from zero."""
    strength = (on_scalp(means)["data"] ** 2).mean(["condition", "channel"])
    times = strength["time"]
    at = float((strength.where(times >= 0) if (times >= 0).any() else strength).idxmax())
    return around(means, at, AROUND_PEAK)


def around(means: xr.Dataset, latency: float, reach: float) -> tuple[float, float]:
    times = means["time"].values
    return max(latency - reach, times[0]), min(latency + reach, times[-1])


@styled
def topography_figure(
    result: xr.Dataset, window: Sequence[float] | None = None, *, variable: str = "data"
) -> Figure:
    """Each condition's scalp map, as the mean over subjects and over ``window`` (seconds).

    The default window is 25 ms on either side of the strongest map. A result without time, such
    as that of ``amplitude``, is drawn as it is.
    """
    means, title = means_of(result, variable), ""
    if "time" in means.dims:
        need_dims(means, "time")
        low, high = window or strongest_window(means)
        inside = means.isel(time=in_window(means["time"].values, (low, high)))
        means = inside.mean("time", keep_attrs=True)
        title = f"{1000 * low:.0f} to {1000 * high:.0f} ms"
    need_dims(means)
    maps = means["data"].transpose("condition", ...).values
    figure, *_ = _heads(means, maps, maps)
    figure.suptitle(title)
    return figure


@styled
def save_animation(
    result: xr.Dataset,
    file: str | os.PathLike[str] | IO[bytes],
    window: Sequence[float] | None = None,
    *,
    n_frames: int = 40,
    variable: str = "data",
) -> None:
    """Write a GIF of each condition's scalp map through time, on one colour scale.

    Each frame is the mean over its share of ``window`` (seconds; the default is the whole epoch).
    """
    means = means_of(result, variable)
    need_dims(means, "time")
    if window is not None:
        means = means.isel(time=in_window(means["time"].values, window))
    times = means["time"].values
    parts = np.array_split(np.arange(len(times)), min(n_frames, len(times)))
    values = means["data"].transpose("time", "condition", ...).values
    frames = np.array([values[part].mean(axis=0) for part in parts])
    figure, scalp, drawn = _heads(means, frames[0], frames)
    title = figure.suptitle("0 ms")
    moving = [title, *drawn, *(line for image in drawn for line in image.axes.lines)]
    for artist in moving:
        artist.set_animated(True)
    # The axes are drawn once, and only what moves is drawn over them.
    pixels_of(figure)
    canvas: Any = figure.canvas
    background, pictures = canvas.copy_from_bbox(figure.bbox), []
    for part, images in zip(parts, scalp.images(frames), strict=True):
        canvas.restore_region(background)
        title.set_text(f"{1000 * times[part].mean():.0f} ms")
        for artist, image in zip(drawn, images, strict=True):
            artist.set_data(image)
        for artist in moving:
            figure.draw_artist(artist)
        pictures.append(np.array(canvas.buffer_rgba())[..., :3])
    # One palette for all frames, or the colour bar would flicker.
    strip, (height, width, _) = with_palette(np.concatenate(pictures)), pictures[0].shape
    first, *rest = (strip.crop((0, n * height, width, (n + 1) * height)) for n in range(len(parts)))
    options = {"duration": _FRAME_MILLISECONDS, "loop": 0, "optimize": False}
    first.save(file, "GIF", save_all=True, append_images=rest, **options)


def _heads(means: xr.Dataset, maps: np.ndarray, scale_of: np.ndarray) -> tuple[Figure, Any, list]:
    scalp = required_scalp(means, scale_of)
    limits, colours = colour_scale(scale_of[..., scalp.placed], means.attrs["signed"])
    columns = min(len(maps), _MOST_IN_A_ROW)
    rows = -(-len(maps) // columns)
    figure = Figure(figsize=(0.9 + 1.9 * columns, 0.4 + 2.1 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(maps))]
    drawn = [scalp.draw(ax, own, limits, colours) for ax, own in zip(axes, maps, strict=True)]
    for ax, name in zip(axes, means["condition"].values, strict=True):
        ax.set_title(name)
    figure.colorbar(drawn[0], ax=axes, label=means.attrs["label"], shrink=0.85)
    return figure, scalp, drawn
