"""Grand averages over time or frequency, and over both."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cohort.errors import DataError, suggestion
from cohort.plot.means import at_places, means_of, need_dims
from cohort.plot.style import (
    WIDTH,
    grid,
    largest,
    line_style,
    mark_zero,
    panels,
    signed_colours,
    styled,
    unsigned_colours,
)

Error = Literal["between", "within"] | None


@styled
def erp_figure(
    result: xr.Dataset,
    channels: Sequence[str] | None = None,
    error: Error = None,
    *,
    variable: str = "data",
    window: Sequence[float] | None = None,
) -> Figure:
    """The mean over subjects of ERPs, band power or difference waves, a line for each condition.

    Parameters
    ----------
    result
        Values by recording, such as ``study["erp"]``, or the result of ``grand_average``.
    channels
        One panel for each; for a result by cluster, the clusters' names.
    error
        Bands of one standard error: ``"between"`` subjects, or ``"within"`` them, which is that of
        the differences between conditions.
    window
        Seconds to shade.
    """
    means = means_of(result, variable)
    need_dims(means, "time")
    figure, axes = _lines(means, "time", channels, error)
    for ax in axes:
        mark_zero(ax, means["time"].values)
        if window is not None:
            ax.axvspan(*window, color="0.93", zorder=-1)
    return figure


@styled
def spectrum_figure(
    result: xr.Dataset,
    channels: Sequence[str] | None = None,
    error: Error = "between",
    *,
    variable: str = "data",
) -> Figure:
    """The mean over subjects of spectra. The arguments are those of :func:`erp_figure`."""
    means = means_of(result, variable)
    need_dims(means, "frequency")
    figure, axes = _lines(means, "frequency", channels, error)
    for ax in axes:
        ax.set_xlabel("Frequency (Hz)")
        if (lowest := float(means["data"].min())) > 0:
            ax.set_yscale("log")
            ax.set_ylim(bottom=max(ax.get_ylim()[0], lowest / 3))
            bottom, top = ax.get_ylim()
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 300 * bottom else (1,)))
            _plain_numbers(ax.yaxis)
    return figure


def _lines(
    means: xr.Dataset, along: str, channels: Sequence[str] | None, error: Error
) -> tuple[Figure, list[Any]]:
    if error not in (None, "between", "within"):
        raise DataError(f"error: there is no {error!r}. {suggestion(error, ['between', 'within'])}")
    if error and f"se_{error}" not in means:
        raise DataError("Error bands need values by recording, or a grand average.")
    if error == "within" and means.sizes["condition"] < 2:
        raise DataError("Within-subject errors need two conditions or more.")
    places, x = at_places(means, channels), means[along].values
    alike = len({own["axis_label"].item() for own in places.values()}) == 1
    figure, axes = grid(len(places), 2 if len(places) in (2, 4) else 3, 3.1, sharey=alike)
    for ax, (place, own) in zip(axes, places.items(), strict=True):
        for number, name in enumerate(own["condition"].values):
            line, look = own.isel(condition=number), line_style(number)
            label = f"{name} (n = {line['n'].max().item():.0f})" if "n" in line else name
            ax.plot(x, line["data"].values, label=label, **look)
            if error:
                limits = (line["data"] + sign * line[f"se_{error}"] for sign in (-1, 1))
                ax.fill_between(x, *limits, color=look["color"], alpha=0.22, linewidth=0)
        ax.set_title(place)
        ax.locator_params("x", nbins=6)
        if ax.get_subplotspec().is_first_col() or not alike:
            ax.set_ylabel(own["axis_label"].item())
    legends = [ax.get_legend_handles_labels() for ax in axes]
    if all(texts == legends[0][1] for _, texts in legends):
        figure.legend(*legends[0], loc="outside lower center", ncols=min(2 * len(axes), 4))
    else:  # The panels differ in their numbers of subjects.
        for ax in axes:
            ax.legend(fontsize=8)
    return figure, axes


@styled
def time_frequency_figure(
    result: xr.Dataset, channels: Sequence[str] | None = None, *, variable: str = "data"
) -> Figure:
    """The mean over subjects by time and frequency: a row per condition, a column per channel."""
    means = means_of(result, variable).dropna("frequency", how="all", subset=["data"])
    need_dims(means, "frequency", "time")
    places, names = at_places(means, channels), means["condition"].values
    limits, colours = colour_scale(
        [own["data"].values for own in places.values()], means.attrs["signed"]
    )
    width = min(WIDTH, 1.5 + 3.5 * len(places))
    figure, axes = panels(len(names), len(places), 2.3, width, sharex=True, sharey=True)
    for column, (place, own) in zip(axes.T, places.items(), strict=True):
        for number, ax in enumerate(column):
            drawn = draw_map(ax, own["data"].isel(condition=number), limits, colours)
            ax.set_title(f"{names[number]}, {place}".rstrip(", "))
            ax.label_outer()
    figure.colorbar(drawn, ax=axes, label=means.attrs["label"], pad=0.01, aspect=30)
    return figure


def colour_scale(values: Any, signed: bool) -> tuple[tuple[float, float], Any]:
    """Symmetric about zero if the values are of a kind that has a sign, or do have both."""
    values = np.asarray(values)
    finite = values[np.isfinite(values)]
    if (
        not signed
        and finite.size
        and finite.min() * finite.max() > 0
        and finite.min() < finite.max()
    ):
        return (finite.min(), finite.max()), unsigned_colours()
    return (-largest(values), largest(values)), signed_colours()


def draw_map(ax: Any, values: xr.DataArray, limits: tuple[float, float], colours: Any) -> Any:
    frequencies, cells = values["frequency"].values, values.transpose("frequency", "time").values
    drawn = ax.pcolormesh(values["time"].values, frequencies, cells, cmap=colours, rasterized=True)
    drawn.set_clim(limits)
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    if len(frequencies) > 2 and np.ptp(np.diff(frequencies)) > 1e-6:
        ax.set_yscale("log")
        ax.set_yticks(np.unique(np.geomspace(frequencies[0], frequencies[-1], 5).round(1)))
        _plain_numbers(ax.yaxis)
    return drawn


def _plain_numbers(axis: Any) -> None:
    """A logarithmic axis would write formulas, which are switched off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
