"""Rejected segments, the course of ICA, and its components."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cohort.plot.brain import BrainViews
from cohort.plot.items import Item, finding, gallery, picture, table
from cohort.plot.scalp import scalp_of
from cohort.plot.style import BLUE, GREY, RED, panels, pinned
from cohort.report.recording.channels import KEPT, MARKED

_MASK_BLOCKS = 400
_DIPOLAR = 0.15
"""The usual limit of residual variance."""


def convergence(ica: xr.Dataset) -> Iterator[Item]:
    about, n_iter = ica.attrs, ica.attrs["n_iter"]
    yield finding(
        f"ICA ({about['algorithm']}) found {ica.sizes['component']} components in "
        f"{ica.sizes['channel']} channels and {about['n_samples']:,} samples. It "
        f"{'converged' if about['converged'] else 'had not converged'} after {n_iter} iterations.",
        None if about["converged"] else {"max_iter": 2 * n_iter},
        "This lets it go on for longer.",
    )
    if "log_likelihood" not in ica:
        return
    figure, [[course, mask]] = panels(1, 2, 2.3, width_ratios=(1, 1.6))
    likelihood = ica["log_likelihood"].values
    course.plot(ica["iteration"].values, likelihood)
    course.set(xlabel="Iteration", ylabel="Log-likelihood")
    rejected, sfreq = ica["sample_rejected"].values, about["sfreq"]
    edges = np.unique(np.linspace(0, len(rejected), _MASK_BLOCKS + 1).astype(int))
    shares = np.add.reduceat(rejected, edges[:-1], dtype=float) / np.diff(edges)
    mask.stairs(100 * shares, edges / sfreq, fill=True, color=RED)
    mask.set(xlabel="Time (s)", ylabel="Samples rejected (%)", ylim=(0, 100))
    mask.set_xlim(0, len(rejected) / sfreq)
    yield picture(pinned(figure), "The fit's course, and the samples that it left out.")


def components(
    ica: xr.Dataset, judged: xr.Dataset | None = None, dipoles: xr.Dataset | None = None
) -> Iterator[Item]:
    numbers = ica["component"].values
    rejected = np.zeros(len(numbers), bool) if judged is None else judged["rejected"].values
    details: list[list[str]] = [[] for _ in numbers]
    if judged is not None:
        yield _verdict(judged)
        rows = (judged[name].values for name in ("label", "probability", "reason"))
        for lines, label, chances, reason in zip(details, *rows, strict=True):
            lines += [f"{label.replace('_', ' ')} {chances.max():.0%}"] if label else []
            lines += [reason] if reason not in ("", "ICLabel") else []
    if dipoles is not None:
        for lines, variance in zip(details, dipoles["residual_variance"].values, strict=True):
            lines.append(f"RV {variance:.0%}")
    labels: list[list[Any]] = [
        [f"{number}{' removed' * bool(gone)}", lines, bool(gone)]
        for number, lines, gone in zip(numbers, details, rejected, strict=True)
    ]
    if scalp := scalp_of(ica):
        maps = ica["mixing"].transpose("component", "channel").values
        caption = "Scalp maps, each on its own scale (red is positive). Components count from 0."
        yield gallery(scalp.tiles(maps), labels, caption)
    else:
        yield table(["Component", ""], [[title, ", ".join(lines)] for title, lines, _ in labels])
    if dipoles is not None:
        yield picture(
            _dipole_figure(dipoles, rejected),
            f"Equivalent dipoles. Those of kept components with a residual variance (RV) of at "
            f"most {_DIPOLAR:.0%} are numbered.",
        )


def _verdict(judged: xr.Dataset) -> Item:
    numbers, rejected, reasons = (judged[k].values for k in ("component", "rejected", "reason"))
    marked = reasons == MARKED
    classes = Counter(
        label.replace("_", " ") for label in judged["label"].values[rejected] if label
    )
    why = ", ".join(f"{count} {label}" for label, count in classes.most_common())
    return finding(
        f"Removed: {rejected.sum()} of {len(numbers)} components{f' ({why})' if why else ''}.",
        {
            "retain": numbers[(rejected & ~marked) | (reasons == KEPT)].tolist(),
            "reject": numbers[marked].tolist(),
            "decomposition": judged.attrs["decomposition"],
        },
        "Leave in `retain` only the components that you want to keep, and add to `reject` any "
        "that should go. `decomposition` stops the numbers from being applied to another ICA.",
    )


def _dipole_figure(dipoles: xr.Dataset, rejected: np.ndarray) -> Figure:
    figure, [axes] = panels(1, 3, 3.2, width_ratios=(1, 1, 1.2))
    brain, positions = BrainViews(axes), dipoles["position"].values
    dipolar = ~rejected & (dipoles["residual_variance"].values <= _DIPOLAR)
    brain.mark(positions[~rejected & ~dipolar], "poor fit", marker=".", color=GREY)
    brain.mark(positions[rejected], "removed", marker="x", color=RED)
    brain.mark(positions[dipolar], "kept", marker="o", markersize=5, color=BLUE)
    for ax, pair in brain.views:
        for number, at in zip(
            dipoles["component"].values[dipolar], positions[dipolar], strict=True
        ):
            ax.text(*(1000 * at[list(pair)] + 2), str(number), fontsize=7).set_in_layout(False)
    brain.legend()
    return pinned(figure, right=1.2)


def patterns(filters: xr.Dataset) -> Iterator[Item]:
    """The first patterns of SSD, SPoC or CCA."""
    maps = filters["pattern"].transpose(..., "channel")[:8]
    if scalp := scalp_of(filters, maps.values):
        labels = [[str(number), [], False] for number in maps[maps.dims[0]].values]
        yield gallery(
            scalp.tiles(maps.values), labels, "The first patterns, each on its own scale."
        )
