"""Describe a result's dimensions in JSON, and line them up across recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.errors import DataError

Axis = dict[str, Any]
"""``size``, and either ``labels``, or ``first`` and ``rate`` of a sample grid, or neither."""

_DECIMALS = 9
_GRID_REMEDIES = {
    "time": "Add a resampling step: [steps.resample] with sfreq = the lowest rate "
    '(and use = "resample" if the job has no preset).',
    "frequency": "Give them one sampling rate ([steps.resample]) and one window length.",
}


@dataclass(frozen=True)
class Alignment:
    """The union of several axes, and where each of them lies in it."""

    size: int
    labels: NDArray[Any] | None
    places: Mapping[int, range | NDArray[np.int64]]


def describe_axis(dataset: xr.Dataset, dim: str) -> Axis:
    size = dataset.sizes[dim]
    if dim not in dataset.coords:
        return {"size": size}
    labels, rate = dataset[dim].values, dataset.attrs.get("sfreq")
    if dim == "time" and rate and size and labels.dtype.kind == "f":
        # Millions of sample times are described by two numbers, if these give them exactly.
        first = round(labels[0] * rate)
        if np.array_equal(labels, np.arange(first, first + size) / rate):
            return {"size": size, "first": first, "rate": rate}
    if len(set(labels.tolist())) < size:
        raise ValueError(f"the labels of the dimension {dim!r} must all differ")
    return {"size": size, "labels": labels.tolist()}


def align(
    dim: str, axes: Mapping[int, Axis], owners: Mapping[int, str], order: Sequence[str] = ()
) -> Alignment:
    """Unite axes by label, or by position if they have none.

    ``owners`` names a recording for each axis, for messages. Text labels in ``order`` come first.
    """
    if any(axis.keys() == {"size"} for axis in axes.values()):
        size = max(axis["size"] for axis in axes.values())
        return Alignment(size, None, {i: range(axis["size"]) for i, axis in axes.items()})
    _refuse_mixed_grids(dim, axes, owners)
    if all("rate" in axis for axis in axes.values()):
        return _align_samples(axes)
    return _align_labels(axes, order)


def _align_labels(axes: Mapping[int, Axis], order: Sequence[str]) -> Alignment:
    labels = {i: _labels(axis) for i, axis in axes.items()}
    # The fullest axis sets the order, so a channel that one recording lacks keeps its place.
    first_seen = {}
    for own in sorted(labels.values(), key=len, reverse=True):
        for label in own:
            first_seen[_identity(label)] = label

    if all(isinstance(label, str) for label in first_seen):
        in_front = [name for name in order if name in first_seen]
        united = list(dict.fromkeys([*in_front, *first_seen]))
        values = np.array(united, dtype=object)
    else:
        united = list(first_seen)
        if len(axes) > 1:
            united.sort()
        values = np.array([first_seen[label] for label in united])

    position = {label: index for index, label in enumerate(united)}
    places = {}
    for i, own in labels.items():
        places[i] = np.array([position[_identity(label)] for label in own], dtype=np.int64)
    return Alignment(len(united), values, places)


def _identity(label: Any) -> Any:
    """Times and frequencies that differ only by rounding are one label."""
    if isinstance(label, float):
        return round(label, _DECIMALS)
    return label


def _labels(axis: Axis) -> list[Any]:
    if "labels" in axis:
        return axis["labels"]
    return (np.arange(axis["first"], axis["first"] + axis["size"]) / axis["rate"]).tolist()


def _align_samples(axes: Mapping[int, Axis]) -> Alignment:
    first = min(axis["first"] for axis in axes.values())
    stop = max(axis["first"] + axis["size"] for axis in axes.values())
    places = {}
    for i, axis in axes.items():
        offset = axis["first"] - first
        places[i] = range(offset, offset + axis["size"])
    rate = next(iter(axes.values()))["rate"]
    return Alignment(stop - first, np.arange(first, stop) / rate, places)


def _spacing(axis: Axis) -> float | None:
    if "rate" in axis:
        return 1 / axis["rate"]
    if axis["size"] < 2 or isinstance(axis["labels"][0], str):
        return None
    return axis["labels"][1] - axis["labels"][0]


def _refuse_mixed_grids(dim: str, axes: Mapping[int, Axis], owners: Mapping[int, str]) -> None:
    """The union of two grids would be mostly padding, and a mean over it quietly wrong."""
    if dim not in _GRID_REMEDIES:
        return
    spacings = []
    for i, axis in axes.items():
        spacing = _spacing(axis)
        if spacing:
            spacings.append((spacing, i))
    if not spacings:
        return
    least, finest = min(spacings)
    most, coarsest = max(spacings)
    if np.isclose(least, most, rtol=1e-10, atol=0):
        return
    if dim == "time":
        what, first, second = "sampling rate", 1 / least, 1 / most
    else:
        what, first, second = "frequency resolution", least, most
    raise DataError(
        f"The recordings differ in {what} ({owners[finest]}: {first:.10g} Hz, {owners[coarsest]}: "
        f"{second:.10g} Hz), so they cannot share one {dim} axis. {_GRID_REMEDIES[dim]}"
    )
