"""Clusters of components: where they lie, and how good they are."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from cohort.errors import DataError, suggestion
from cohort.plot.brain import BrainViews
from cohort.plot.means import result_of
from cohort.plot.scalp import required_scalp
from cohort.plot.style import BLUE, GREY, ORANGE, RED, WIDTH, largest, panels, styled

_MEASURES: dict[str, tuple[float, str]] = {
    "n_subjects": (1, "Subjects"),
    "components_per_subject": (1, "Components per subject"),
    "spread": (1000, "Spread (mm)"),
    "mean_residual_variance": (100, "Residual variance (%)"),
    "distance": (1000, "Distance from target (mm)"),
    "mahalanobis": (1, "Mahalanobis distance"),
}


@styled
def component_cluster_figure(result: xr.Dataset, described: xr.Dataset, cluster: str) -> Figure:
    """Draw one cluster's dipoles, and the mean maps of its best solutions.

    Parameters
    ----------
    result : xarray.Dataset
        One variant of the result of ``cluster_components``. The figure takes ``member``
        (recording, component, cluster), ``centroid`` and ``target`` (cluster, axis) in metres,
        ``map`` (cluster, channel), and the same of the best solutions, such as ``solution_map``.
    described : xarray.Dataset
        The result of ``component_measures`` that was clustered, for the dipoles' ``position``
        (recording, component, axis) in MNI coordinates, in metres.
    cluster : str
        The name of one of the step's ``targets``.

    Returns
    -------
    matplotlib.figure.Figure
        Above, three views of the brain, in millimetres. Below, a map for each of up to five
        solutions, the best first. Maps have no unit, and their sign is arbitrary.

    Examples
    --------
    With a study, call ``component_cluster_figure(study["cluster_components"],
    study["component_measures"], "parietal")``. Here both results are made by hand, for two
    recordings whose first components form the cluster.

    >>> import xarray as xr
    >>> import cohort
    >>> dipoles = [[[0.01, -0.05, 0.04], [0, 0.05, 0]], [[-0.01, -0.05, 0.04], [0.05, 0, 0]]]
    >>> described = xr.Dataset(
    ...     {"position": (("recording", "component", "axis"), dipoles)},
    ...     {"recording": ["01", "02"], "component": [0, 1]},
    ... )
    >>> best = xr.Dataset(
    ...     {
    ...         "member": (("recording", "component"), [[1, 0], [1, 0]]),
    ...         "centroid": ("axis", [0, -0.05, 0.04]),
    ...         "map": ("channel", [-0.5, -1.0, 0.0, 0.0, 1.5]),
    ...     },
    ...     described.coords,
    ... )
    >>> result = best.assign(target=("axis", [0, -0.048, 0.039]))
    >>> for name in best:
    ...     result[f"solution_{name}"] = best[name].expand_dims(solution=[1])
    >>> result = result.expand_dims(cluster=["parietal"]).assign_coords(
    ...     channel=["Cz", "Fz", "C3", "C4", "Pz"],
    ...     channel_x=("channel", [0, 0, -0.064, 0.064, 0]),
    ...     channel_y=("channel", [0, 0.064, 0, 0, -0.064]),
    ...     channel_z=("channel", [0.09, 0.064, 0.064, 0.064, 0.064]),
    ... )
    >>> figure = cohort.plot.component_cluster_figure(result, described, "parietal")
    >>> print(figure.axes[-1].get_title())
    1: 2 components
    [0, -50, 40] mm
    """
    own = _one_cluster(result, cluster)
    described = result_of("component_measures", described, "position")
    figure = Figure(figsize=(WIDTH, 5.2), layout="constrained")
    [top], [bottom] = figure.subfigures(2, height_ratios=(3.1, 2.1), squeeze=False)
    _draw_dipoles(top, own, described)
    _draw_solutions(bottom, own)
    return figure


def _draw_dipoles(part: SubFigure, cluster: xr.Dataset, described: xr.Dataset) -> None:
    fitted = described["position"].sel(recording=cluster["recording"].values)
    fitted = fitted.reindex(component=cluster["component"].values)
    positions = fitted.transpose(..., "axis").values
    # It is NaN for the components that were not clustered, and these are not drawn.
    member = cluster["member"].transpose("recording", "component").values
    centroid = cluster["centroid"].values
    target = cluster["target"].values

    brain = BrainViews(part.subplots(1, 3, width_ratios=(1, 1, 1.2)))
    brain.mark(positions[member == 0], "other components", marker=".", markersize=3, color=GREY)
    brain.mark(positions[member == 1], "members", marker="o", markersize=5, color=BLUE)
    brain.mark(centroid, "centroid", marker="D", color=ORANGE, markeredgecolor="k")
    brain.mark(target, "target", marker="+", markersize=13, color=RED, mew=2)
    brain.legend()


def _draw_solutions(part: SubFigure, cluster: xr.Dataset) -> None:
    best_map = cluster["map"].values
    scalp = required_scalp(cluster, best_map)
    [axes] = part.subplots(1, cluster.sizes["solution"], squeeze=False)
    for place, ax in enumerate(axes):
        solution = cluster.isel(solution=place)
        values = solution["solution_map"].values
        # The sign of a mean map is arbitrary, so each is turned to look like the best.
        if np.nansum(values * best_map) < 0:
            values = -values
        limit = largest(values)
        scalp.draw(ax, values, (-limit, limit))
        size = np.nansum(solution["solution_member"].values)
        centroid = in_millimetres(solution["solution_centroid"].values)
        ax.set_title(f"{place + 1}: {size:.0f} components\n[{centroid}] mm")


@styled
def cluster_quality_figure(result: xr.Dataset, cluster: str) -> Figure:
    """Draw how the six quality measures of one target's cluster spread over the repetitions.

    Parameters
    ----------
    result : xarray.Dataset
        One variant of the result of ``cluster_components``. The figure takes each measure of the
        best solution, such as ``distance`` (cluster), and of all repetitions, such as
        ``repetition_distance`` (cluster, repetition). Lengths are in metres.
    cluster : str
        The name of one of the step's ``targets``.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram of each measure, with a line at the best solution. Lengths are shown in
        millimetres, and the residual variance in percent.

    Examples
    --------
    With a study, call ``cluster_quality_figure(study["cluster_components"], "parietal")``. Here
    the result is made by hand, from three repetitions of which the first is the best.

    >>> import xarray as xr
    >>> import cohort
    >>> repetitions = {
    ...     "n_subjects": ([12, 11, 9], "1"),
    ...     "components_per_subject": ([1.0, 1.2, 1.4], "1"),
    ...     "spread": ([0.011, 0.014, 0.016], "m"),
    ...     "mean_residual_variance": ([0.04, 0.05, 0.05], "1"),
    ...     "distance": ([0.005, 0.008, 0.012], "m"),
    ...     "mahalanobis": ([1.1, 0.0, 1.3], "1"),
    ... }
    >>> result = xr.Dataset({"centroid": ("axis", [0, -0.044, 0.042])})
    >>> for name, (values, units) in repetitions.items():
    ...     result[name] = ((), values[0], {"units": units})
    ...     result[f"repetition_{name}"] = ("repetition", values, {"units": units})
    >>> result = result.expand_dims(cluster=["parietal"])
    >>> distances = cohort.plot.cluster_quality_figure(result, "parietal").axes[4]
    >>> distances.get_xlabel(), float(distances.lines[0].get_xdata()[0])
    ('Distance from target (mm)', 5.0)
    """
    own = _one_cluster(result, cluster)
    measures = quality_measures(own)
    figure, axes = panels(2, 3, 1.7)
    for ax, name in zip(axes.flat, measures, strict=True):
        factor, title = measures[name]
        values = factor * own[f"repetition_{name}"].values
        # Values that differ only by rounding leave too narrow a range to divide into bins.
        counts, edges = np.histogram(values[np.isfinite(values)].round(9), 30)
        ax.stairs(counts, edges, fill=True, color=GREY)
        ax.axvline(factor * own[name].item(), color=RED)
        ax.set(xlabel=title, ylabel="Repetitions")
    return figure


def quality_measures(result: xr.Dataset) -> dict[str, tuple[float, str]]:
    """By variable, the factor from its stored unit to the one that is shown, and its title."""
    if result["spread"].attrs["units"] == "m^2":
        return {**_MEASURES, "spread": (1e6, "Spread (mm²)")}
    return _MEASURES


def in_millimetres(position: NDArray[np.float64]) -> str:
    """Coordinates in metres as a text."""
    return ", ".join(f"{1000 * metres:.0f}" for metres in position)


def _one_cluster(result: xr.Dataset, cluster: str) -> xr.Dataset:
    names = result_of("cluster_components", result, "centroid")["cluster"].values
    if cluster not in names:
        raise DataError(f"There is no cluster {cluster!r}. {suggestion(cluster, names)}")
    # The recordings' activity is large, and neither figure shows it.
    small = result.drop_dims(["time", "frequency"], errors="ignore")
    return small.sel(cluster=cluster).compute()
