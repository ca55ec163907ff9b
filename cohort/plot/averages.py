"""The section of a result that is averaged over subjects. Its dimensions choose the figures."""

import io
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from cohort.methods.statistics.averages import pooled_columns
from cohort.plot import topographies, waves
from cohort.plot.items import Item, finding, image, picture, shown_label, table
from cohort.plot.means import at_places, by_subject, means_of
from cohort.plot.scalp import scalp_of
from cohort.plot.style import BLUE, GREY, grid, shown_unit

_MOST_PLACES = 6
_MOST_SUBJECTS_DRAWN = 300


def averages(
    result: xr.Dataset,
    peak: xr.Dataset | None = None,
    channels: Sequence[str] = (),
    window: Sequence[float] | None = None,
    around_peak: float | None = None,
    variable: str = "data",
) -> Iterator[Item]:
    means = means_of(result, variable)
    yield from _pooling(result)
    if "time" in means.dims and means.sizes["time"] < result.sizes["time"]:
        yield finding("Times near the epoch's ends are left out, since they distort power.")
    channels = _present(channels, means)[:_MOST_PLACES]
    if "frequency" in means.dims and "time" in means.dims:
        yield picture(waves.time_frequency_figure(means, channels), "The mean over subjects.")
        if "itc" in result:
            figure = waves.time_frequency_figure(result, channels, variable="itc")
            yield picture(figure, "Inter-trial coherence, as the mean over subjects.")
    elif "frequency" in means.dims:
        figure = waves.spectrum_figure(means, channels)
        yield picture(figure, "The mean over subjects, ± 1 standard error between subjects.")
    elif "time" in means.dims:
        yield from _over_time(means, channels, _shaded_window(means, peak, window, around_peak))
    else:
        yield from _scores(result[variable], means, channels)


def _present(channels: Sequence[str], means: xr.Dataset) -> list[str]:
    if "channel" not in means.coords:
        return []
    present = {str(name).lower() for name in np.ravel(means["channel"].values)}
    return [name for name in channels if name.lower() in present]


def _shaded_window(
    means: xr.Dataset,
    peak: xr.Dataset | None,
    window: Sequence[float] | None,
    around_peak: float | None,
) -> Sequence[float] | None:
    """Where the job measures, in a fixed window or around a peak, if that is on the time axis."""
    is_fixed = window is not None and around_peak is None
    if not is_fixed and peak is not None and peak["found"].any():
        if around_peak is None:
            around_peak = topographies.AROUND_PEAK
        window = topographies.around(means, float(peak["latency"].mean()), around_peak)
    times = means["time"].values
    if window is not None and times[0] <= window[0] and window[1] <= times[-1]:
        return window
    return None


def _pooling(result: xr.Dataset) -> Iterator[Item]:
    columns = {
        name: coord.values
        for name, coord in result.coords.items()
        if coord.dims == ("recording",) and name != "recording"
    }
    if "subject" in columns and (pooled := pooled_columns(pd.DataFrame(columns))):
        yield finding(
            f"These means pool recordings that differ in {' and '.join(pooled)}. A grand_average "
            "step with `by` or `select` keeps them apart."
        )


def _over_time(
    means: xr.Dataset, channels: Sequence[str], window: Sequence[float] | None
) -> Iterator[Item]:
    bands: dict[waves.Error, str] = {"between": ", ± 1 standard error between subjects"}
    if not np.isfinite(means["se_between"]).any():
        bands = {None: ""}
    if np.isfinite(means["se_within"]).any():
        bands["within"] = ", ± 1 standard error of the differences within subjects"
    shaded, where = "", "where the maps are strongest"
    if window:
        shaded = f" {' to '.join(map(shown_label, window))} s is shaded."
        where = "in the shaded window"
    for error, words in bands.items():
        figure = waves.erp_figure(means, channels, error, window=window)
        yield picture(figure, f"The mean over subjects{words}.{shaded}")
    if _has_scalp(means):
        yield picture(topographies.topography_figure(means, window), f"The scalp {where}.")
        film = io.BytesIO()
        topographies.save_animation(means, film)
        yield image(film.getvalue(), "The scalp through the epoch.", "gif")


def _has_scalp(means: xr.Dataset) -> bool:
    if "channel" not in means.dims:
        return False
    return scalp_of(means, means["data"].transpose(..., "channel").values) is not None


def _scores(values: xr.DataArray, means: xr.Dataset, channels: Sequence[str]) -> Iterator[Item]:
    places, label = at_places(means, channels), means.attrs["label"]
    yield _scores_table(places, label)
    if "recording" in values.dims and "condition" in values.dims:
        figure = _subjects_figure(values, places, label)
        yield picture(figure, "Single subjects in grey, and their mean ± 1 standard error.")
    if _has_scalp(means):
        yield picture(topographies.topography_figure(means), "The mean over subjects.")


def _scores_table(places: Mapping[str, xr.Dataset], label: str) -> Item:
    headings = ["Channel", "Condition", label, "SE", "Subjects"]
    rows = []
    for place, own in places.items():
        columns = [own[name].values for name in ("condition", "data", "se_between", "n")]
        rows += [[place, *row] for row in zip(*columns, strict=True)]
    if not any(places):  # the channels were pooled
        headings = headings[1:]
        rows = [row[1:] for row in rows]
    return table(headings, rows, "Means over subjects")


def _subjects_figure(values: xr.DataArray, places: Mapping[str, xr.Dataset], label: str) -> Figure:
    factor, _ = shown_unit(values.attrs["units"])
    figure, axes = grid(len(places), 3, 2.8, sharey=True)
    for ax, (place, own) in zip(axes, places.items(), strict=True):
        here = values.sel(channel=place) if place else values
        subjects = factor * np.array(list(by_subject(here)))[:_MOST_SUBJECTS_DRAWN]
        x = np.arange(own.sizes["condition"])
        ax.plot(x, subjects.T, ".-", color=GREY, linewidth=0.5, alpha=0.7)
        ax.errorbar(x, own["data"], own["se_between"], fmt="o", color=BLUE, capsize=4, zorder=3)
        ax.set_xticks(x, own["condition"].values)
        ax.set(title=place, ylabel=label, xlim=(-0.5, len(x) - 0.5))
    return figure
