"""Clusters of components: where they lie, how good they are, and what they do."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohort.errors import DataError, suggestion
from cohort.plot.averages import averages
from cohort.plot.brain import BrainViews
from cohort.plot.items import Item, finding, picture, table
from cohort.plot.means import result_of
from cohort.plot.scalp import required_scalp
from cohort.plot.style import BLUE, GREY, ORANGE, RED, WIDTH, largest, panels, styled

_MEASURES = {
    "n_subjects": (1, "Subjects"),
    "components_per_subject": (1, "Components per subject"),
    "spread": (1000, "Spread (mm)"),
    "mean_residual_variance": (100, "Residual variance (%)"),
    "distance": (1000, "Distance from target (mm)"),
    "mahalanobis": (1, "Mahalanobis distance"),
}


def clusters(result: xr.Dataset, described: xr.Dataset | None = None) -> Iterator[Item]:
    yield from map(finding, result.attrs.get("notes", ()))
    names, measures = result["cluster"].values, _measures(result)
    rows = [
        [name, ", ".join(f"{1000 * x:.0f}" for x in result["centroid"].sel(cluster=name).values)]
        + [factor * result[key].sel(cluster=name).item() for key, (factor, _) in measures.items()]
        for name in names
    ]
    yield table(["Cluster", "Centroid (MNI, mm)", *(title for _, title in measures.values())], rows)
    for name in names:
        if described is not None:
            yield picture(
                component_cluster_figure(result, described, name),
                f"{name}: the best solution's dipoles, and the mean maps of the best five "
                "solutions. Maps have no unit, and their sign is arbitrary.",
            )
        yield picture(
            cluster_quality_figure(result, name),
            f"{name}: the quality measures over all repetitions. The line marks the best solution.",
        )
    for variable in (name for name in ("erp", "spectrum", "ersp") if name in result):
        yield from averages(result, variable=variable)


@styled
def component_cluster_figure(result: xr.Dataset, described: xr.Dataset, cluster: str) -> Figure:
    """One cluster's dipoles, and the mean maps of the best five solutions.

    ``result`` is that of ``cluster_components``, and ``described`` that of ``component_measures``.
    """
    own = _one(result, cluster)
    described = result_of("component_measures", described, "position")
    fitted = described["position"].sel(recording=own["recording"].values)
    positions = fitted.reindex(component=own["component"].values).transpose(..., "axis").values
    member = own["member"].transpose("recording", "component").values
    figure = Figure(figsize=(WIDTH, 5.2), layout="constrained")
    [top], [bottom] = figure.subfigures(2, height_ratios=(3.1, 2.1), squeeze=False)
    brain = BrainViews(top.subplots(1, 3, width_ratios=(1, 1, 1.2)))
    brain.mark(positions[member == 0], "other components", marker=".", markersize=3, color=GREY)
    brain.mark(positions[member == 1], "members", marker="o", markersize=5, color=BLUE)
    brain.mark(own["centroid"].values, "centroid", marker="D", color=ORANGE, markeredgecolor="k")
    brain.mark(own["target"].values, "target", marker="+", markersize=13, color=RED, mew=2)
    brain.legend()
    scalp = required_scalp(own, own["map"].values)
    for number, ax in enumerate(bottom.subplots(1, own.sizes["solution"], squeeze=False)[0]):
        solution = own.isel(solution=number)
        values = solution["solution_map"].values
        # The sign of a mean map is arbitrary, so each is turned to look like the best.
        values = values * (np.sign(np.nansum(values * own["map"].values)) or 1)
        scalp.draw(ax, values, (-largest(values), largest(values)))
        at = ", ".join(f"{1000 * x:.0f}" for x in solution["solution_centroid"].values)
        size = np.nansum(solution["solution_member"].values)
        ax.set_title(f"{number + 1}: {size:.0f} components\n[{at}] mm")
    return figure


@styled
def cluster_quality_figure(result: xr.Dataset, cluster: str) -> Figure:
    """How the six quality measures of one target's cluster spread over the repetitions."""
    own = _one(result, cluster)
    figure, axes = panels(2, 3, 1.7)
    for ax, (key, (factor, title)) in zip(axes.flat, _measures(own).items(), strict=True):
        values = factor * own[f"repetition_{key}"].values
        ax.stairs(*np.histogram(values[np.isfinite(values)].round(9), 30), fill=True, color=GREY)
        ax.axvline(factor * own[key].item(), color=RED)
        ax.set(xlabel=title, ylabel="Repetitions")
    return figure


def _one(result: xr.Dataset, cluster: str) -> xr.Dataset:
    names = result_of("cluster_components", result, "centroid")["cluster"].values
    if cluster not in names:
        raise DataError(f"There is no cluster {cluster!r}. {suggestion(cluster, names)}")
    return result.drop_dims(["time", "frequency"], errors="ignore").sel(cluster=cluster).compute()


def _measures(result: xr.Dataset) -> dict[str, tuple[float, str]]:
    squared = result["spread"].attrs["units"] == "m^2"
    return {**_MEASURES, **({"spread": (1e6, "Spread (mm²)")} if squared else {})}
