"""What the choice of resting epochs does to an effect, and skipped correlations."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohort.plot.items import Item, finding, picture, table
from cohort.plot.means import result_of
from cohort.plot.statistics import as_table, tested
from cohort.plot.style import BLUE, GREY, RED, axis_label, panels, shown_unit, styled


def selection(result: xr.Dataset) -> Iterator[Item]:
    yield finding(
        f"{tested(result)}: the epochs that Scorepochs chose give a larger effect than "
        f"{result['scorepochs_percentile'].item():.0f} % of {result.sizes['subset']:,} subsets."
    )
    yield from map(finding, result.attrs.get("notes", ()))
    titles = {"effect_size": "Cohen's d", "t": "t", "p": "p", "rank_p": "p of the rank test"}
    rows = [
        [title, result[f"scorepochs_{key}"].item(), *result[key].quantile([0, 0.5, 1]).values]
        for key, title in titles.items()
    ]
    yield table(["", "Scorepochs", "Least", "Median", "Greatest"], rows)
    yield picture(epoch_selection_figure(result), "The effect under each subset of epochs.")


@styled
def epoch_selection_figure(result: xr.Dataset) -> Figure:
    """Each subset's effect size in ``selection_statistics``, with Scorepochs' choice marked."""
    result = result_of("selection_statistics", result, "scorepochs_effect_size").compute()
    sizes, chosen = result["effect_size"].values, float(result["scorepochs_effect_size"])
    figure, [[course, spread]] = panels(1, 2, 3.0, width_ratios=(3, 1), sharey=True)
    course.plot(sizes, ".", color=GREY, markersize=3, rasterized=True)
    course.set(xlabel="Subset of epochs, in order", ylabel="Cohen's d")
    counts, edges = np.histogram(sizes[np.isfinite(sizes)], 30)
    spread.stairs(counts, edges, orientation="horizontal", fill=True, color=GREY)
    spread.set_xlabel("Subsets")
    for ax in (course, spread):
        ax.axhline(chosen, color=RED, label="Scorepochs")
    course.legend()
    return figure


def correlation(result: xr.Dataset) -> Iterator[Item]:
    yield from as_table(result)
    yield picture(correlation_figure(result), "Each subject. Outliers do not count towards r.")


@styled
def correlation_figure(result: xr.Dataset) -> Figure:
    """The subjects of a ``skipped_correlation``, such as score against brain components."""
    result = result_of("skipped_correlation", result, "outlier").compute()
    figure, [[ax]] = panels(height=3.6, width=5.0)
    points, outlier = [], result["outlier"].values.astype(bool)
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        factor, unit = shown_unit(result[name].attrs["units"])
        points.append(factor * result[name].values)
        axis.set_label_text(axis_label(result[name].attrs["long_name"].replace("_", " "), unit))
    ax.plot(*np.array(points)[:, ~outlier], "o", color=BLUE)
    if outlier.any():
        ax.plot(*np.array(points)[:, outlier], "x", color=RED, label="outliers")
        ax.legend(frameon=True)
    r, low, high = (float(result[name]) for name in ("r", "ci_low", "ci_high"))
    ax.set_title(f"r = {r:.2f}, 95 % interval {low:.2f} to {high:.2f}")
    return figure
