"""The results of group tests."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohort.errors import DataError, listed
from cohort.plot.items import Item, finding, picture, shown_label, table
from cohort.plot.means import result_of
from cohort.plot.scalp import scalp_of
from cohort.plot.style import (
    BLUE,
    axis_label,
    largest,
    mark_zero,
    panels,
    shown_unit,
    signed_colours,
    styled,
)
from cohort.plot.waves import draw_map

_MOST_ROWS = 24
_MOST_CLUSTERS = 6
_CLUSTERED = ("channel", "frequency", "time")
_TITLES = {
    "ci_low": "95 % CI from",
    "ci_high": "95 % CI to",
    "sme": "SME",
    "effect_size_low": "its CI from",
    "effect_size_high": "its CI to",
}


def as_table(result: xr.Dataset) -> Iterator[Item]:
    """Any group result: the variables that have the dimensions of the first, or none."""
    yield from map(finding, result.attrs.get("notes", ()))
    if not result.data_vars:
        return
    dims = next(iter(result.data_vars.values())).dims
    fitting = [name for name, own in result.data_vars.items() if own.dims in (dims, ())]
    words = [name for name in fitting if result[name].dtype == object and not result[name].dims]
    if said := [f"{name}: {result[name].item()}" for name in words if result[name].item()]:
        yield finding("; ".join(said))
    fitting = [name for name in fitting if name not in words]
    rows = result[fitting].reset_coords(drop=True)
    frame = rows.to_dataframe().reset_index() if dims else rows.expand_dims("_").to_dataframe()
    caption = ""
    if len(frame) > _MOST_ROWS:
        which = "with the smallest p" if "p" in frame else "that come first"
        caption = f"The {_MOST_ROWS} of {len(frame):,} rows {which}; `cohort export` writes all"
        frame = frame.sort_values("p", kind="stable") if "p" in frame else frame
    frame, columns = frame[:_MOST_ROWS].copy(), []
    for name in frame.columns:
        factor, unit = shown_unit(result[name].attrs.get("units", "1").replace("unknown", "1"))
        frame[name] = frame[name] * factor if factor != 1 else frame[name]
        frame[name] = frame[name].map(shown_label) if name in dims else frame[name]
        title = _TITLES.get(name, name.replace("_", " "))
        title = result[name].attrs.get("long_name", title) if name == "effect_size" else title
        columns.append(f"{title} ({unit})" if unit else title)
    yield table(columns, frame.astype(object).to_numpy(), caption)


def tested(result: xr.Dataset) -> str:
    contrast, design = (result[name].item() for name in ("contrast", "design"))
    return f"Contrast {contrast} ({design}, n = {result['n'].max().item():.0f})"


def cluster_test(result: xr.Dataset) -> Iterator[Item]:
    clusters = _clusters(result)
    n_significant = sum(p < 0.05 for p, *_ in clusters)
    yield finding(
        f"{tested(result)}: "
        f"{n_significant} of {len(clusters)} clusters have a corrected p below 0.05. A cluster "
        "shows that there is an effect, not exactly where or when."
    )
    if clusters:
        rows = [
            [title, p, float(t.where(inside).sum()), _extent(inside)]
            for p, title, t, inside in clusters[: max(n_significant, 3)][:_MOST_ROWS]
        ]
        yield table(["Cluster", "Corrected p", "Sum of t", "Extent"], rows)
    if n_significant:
        caption = "t, averaged over each cluster's other dimensions. Its extent is marked."
        yield picture(cluster_test_figure(result), caption)


@styled
def cluster_test_figure(result: xr.Dataset, alpha: float = 0.05) -> Figure:
    """The six strongest clusters of a ``cluster_test`` whose corrected p is below ``alpha``."""
    result = result_of("cluster_test", result, "cluster_number").compute()
    clusters = [each for each in _clusters(result) if each[0] < alpha][:_MOST_CLUSTERS]
    if not clusters:
        raise DataError(f"No cluster has a corrected p below {alpha:g}.")
    figure, axes = panels(len(clusters), 2, 2.4, width_ratios=(1, 2.4))
    for (head, course), (p, title, t, inside) in zip(axes, clusters, strict=True):
        others = [dim for dim in t.dims if dim != "channel"]
        head.set_axis_off()
        if "channel" in t.dims:
            members, span = inside.any(others), inside.any("channel")
            _head(head, t.where(span).mean(others), members.values)
            t, inside = t.where(members).mean("channel"), span
        _course(course, t, inside)
        (course if others else head).set_title(f"{title}, p = {p:.3g}")
    return figure


def _clusters(result: xr.Dataset) -> list[tuple[float, str, xr.DataArray, xr.DataArray]]:
    """Corrected p, name, t and extent of each cluster, the least probable first."""
    apart = [dim for dim in result["t"].dims if dim not in _CLUSTERED]
    found = []
    for position in np.ndindex(*(result.sizes[dim] for dim in apart)):
        part = result.isel(dict(zip(apart, position, strict=True)))
        numbers, p = part["cluster_number"], part["p_corrected"].values
        for number in np.unique(numbers.values[np.isfinite(p) & (numbers.values > 0)]):
            inside = numbers == number
            title = ", ".join([*(str(part[dim].item()) for dim in apart), f"cluster {number:.0f}"])
            found.append((float(p[inside.values][0]), title, part["t"], inside))
    return sorted(found, key=lambda each: each[0])


def _extent(inside: xr.DataArray) -> str:
    parts = []
    for dim in inside.dims:
        own = inside[dim].values[inside.any([other for other in inside.dims if other != dim])]
        unit = inside[dim].attrs.get("units", "")
        reach = f"{shown_label(own[0])} to {shown_label(own[-1])} {unit}"
        parts.append(listed(own, 4) if dim == "channel" else reach)
    return "; ".join(parts)


def _head(ax: Any, t: xr.DataArray, members: np.ndarray) -> None:
    if scalp := scalp_of(t, t.values):
        drawn = scalp.draw(ax, t.values, (-largest(t), largest(t)))
        ax.plot(*scalp.points[members].T, "o", color="black", markerfacecolor="white", markersize=4)
        ax.figure.colorbar(drawn, ax=ax, label="t", shrink=0.8)
    else:
        ax.text(0.5, 0.5, "\n".join(t["channel"].values[members][:10]), ha="center", va="center")


def _course(ax: Any, t: xr.DataArray, inside: xr.DataArray) -> None:
    if t.ndim == 0:
        ax.set_axis_off()
    elif t.ndim == 1:
        x = t[t.dims[0]].values
        ax.plot(x, t.values, color=BLUE)
        ax.fill_between(x, t.values, where=inside.values, color=BLUE, alpha=0.3, linewidth=0)
        mark_zero(ax, x)
        ax.set(xlabel=axis_label(str(t.dims[0]), t[t.dims[0]].attrs.get("units", "")), ylabel="t")
    else:
        drawn = draw_map(ax, t, (-largest(t), largest(t)), signed_colours())
        mask = inside.transpose("frequency", "time").values
        ax.contour(t["time"], t["frequency"], mask, [0.5], colors="black", linewidths=1)
        ax.figure.colorbar(drawn, ax=ax, label="t", pad=0.01)
