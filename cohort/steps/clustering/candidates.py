"""Before clustering: choose the components, and place them in one space."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.methods.signal.windows import in_window, within
from cohort.parameters import Band, Window
from cohort.schema import variable

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

NO_CLASSES = "`classes` needs the step components. Add it, or set classes = []."
_RECORDINGS_AT_ONCE = 16


def choose(
    measures: xr.Dataset, classes: Sequence[str], max_residual_variance: float
) -> tuple[Mask, str]:
    """Which (recording, component) enter, and a sentence on how many each criterion left."""
    variance = measures["residual_variance"].values
    chosen = np.isfinite(variance)
    clauses = [f"Of {chosen.sum()} components"]
    chosen &= measures["present"].values == 1
    clauses.append(f"cleaning kept {chosen.sum()}")
    if classes:
        if "label" not in measures:
            raise DataError(NO_CLASSES)
        chosen &= np.isin(measures["label"].values, classes)
        clauses.append(f"{chosen.sum()} of those are {listed(classes)}")
    chosen &= variance <= max_residual_variance
    limit = f"a residual variance of at most {max_residual_variance:g}"
    return chosen, f"{', '.join(clauses)}, and {chosen.sum()} of those have {limit}."


def candidates(
    measures: xr.Dataset,
    chosen: Mask,
    weights: Mapping[str, float],
    band: Band | None,
    window: Window | None,
    n_dimensions: int,
) -> xr.Dataset:
    """The chosen components, by recording and then by number, with their features.

    Each measure with a weight above zero gives one block of features.
    """
    from cohort.methods.clustering.features import dipole_block, measure_block
    from cohort.methods.clustering.polarity import align_polarity

    def rows(name: str) -> Floats:
        values = in_ranges(measures[name], band, window)
        return np.concatenate(list(_over_conditions(values, measures, chosen)))

    maps = rows("map")
    positions = rows("position")
    # ICA leaves each component's sign open, and its map and its ERP share that sign.
    signs = align_polarity(maps)[:, None]
    blocks = []
    if weights["dipole"]:
        blocks.append(dipole_block(positions, weights["dipole"]))
    for name in ("map", "spectrum", "erp", "ersp"):
        if not weights[name]:
            continue
        values = maps if name == "map" else rows(name)
        if name == "spectrum":
            values = _shape_of(values)
        elif name in ("map", "erp"):
            values = values * signs
        blocks.append(measure_block(_complete(values, name), weights[name], n_dimensions))

    recordings, components = np.nonzero(chosen)
    return xr.Dataset(
        {
            "features": variable(("candidate", "feature"), np.hstack(blocks)),
            "map": variable(("candidate", "channel"), maps),
            "position": variable(("candidate", "axis"), positions, "m"),
            "residual_variance": variable("candidate", rows("residual_variance")[:, 0]),
            "recording_index": variable("candidate", recordings),
            "component_index": variable("candidate", components),
        }
    )


def in_ranges(values: xr.DataArray, band: Band | None, window: Window | None) -> xr.DataArray:
    """The frequencies and times that count, of whichever of them a measure has."""
    if band and "frequency" in values.dims:
        values = values.isel(frequency=in_window(values["frequency"].values, band, "band", "Hz"))
    if window and "time" in values.dims:
        values = values.isel(time=in_window(values["time"].values, window))
    if window and "ersp_time" in values.dims:
        # It stops short of the epoch's ends, which the window may reach.
        values = values.isel(ersp_time=within(values["ersp_time"].values, window))
    return values


def by_recording(
    values: xr.DataArray, recordings: NDArray[np.int64]
) -> Iterator[tuple[int, Floats]]:
    """Read some recordings' values (component, ...), a few at a time."""
    for start in range(0, len(recordings), _RECORDINGS_AT_ONCE):
        some = recordings[start : start + _RECORDINGS_AT_ONCE]
        block = values.variable.isel(recording=some).transpose("recording", "component", ...)
        yield from zip(some, block.values, strict=True)


def _over_conditions(values: xr.DataArray, measures: xr.Dataset, chosen: Mask) -> Iterator[Floats]:
    """Each recording's chosen rows (component, cell), with conditions weighted by their trials."""
    counts = None
    if "condition" in values.dims:
        counts = np.nan_to_num(measures["n_trials"].values)
    for recording, own in by_recording(values, np.flatnonzero(chosen.any(axis=1))):
        own = own[chosen[recording]].astype(float)
        if counts is not None:
            had = counts[recording] > 0
            own = np.average(own[:, had], axis=1, weights=counts[recording, had])
        yield own.reshape(len(own), -1)


def _shape_of(spectra: Floats) -> Floats:
    """Decibels about each component's own mean, since overall power depends on the skull."""
    decibels = 10 * np.log10(_complete(spectra, "spectrum"))
    return decibels - decibels.mean(axis=1, keepdims=True)


def _complete(values: Floats, name: str) -> Floats:
    """The columns that every component has."""
    values = values[:, np.isfinite(values).all(axis=0)]
    if not values.size:
        raise DataError(
            f"No part of the {name} within `band` and `window` is known for every component. "
            "Widen them, or set its weight to 0."
        )
    return values
