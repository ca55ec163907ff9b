"""Choose the components to cluster, and place them in one space."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.methods.signal.windows import in_window, within
from cohort.schema import variable
from cohort.steps.clustering.parameters import ClusterComponents

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

NO_CLASSES = "`classes` needs the step components. Add it, or set classes = []."
_RECORDINGS_AT_ONCE = 16
_CLUSTERS_PER_COMPONENT = 0.7


def candidates(measures: xr.Dataset, params: ClusterComponents) -> xr.Dataset:
    """The chosen components, by recording and then by number, with their features."""
    from cohort.methods.clustering.features import dipole_block, measure_block
    from cohort.methods.clustering.polarity import align_polarity

    chosen, account = _choose(measures, params)
    recordings, components = np.nonzero(chosen)
    subjects = pd.factorize(measures["subject"].values[recordings], sort=True)[0]
    per_recording = len(recordings) / max(1, len(set(recordings)))
    n_clusters = params.n_clusters or max(2, round(_CLUSTERS_PER_COMPONENT * per_recording))
    if len(recordings) < 2 * n_clusters or len(set(subjects)) < 2:
        raise DataError(
            f"Too few components to cluster: {len(recordings)} from {len(set(subjects))} subjects, "
            f"where {n_clusters} clusters need {2 * n_clusters} from at least 2 subjects. "
            f"{account} Raise `max_residual_variance`, add `classes` or lower `n_clusters`."
        )

    def rows(name: str) -> Floats:
        values = in_ranges(measures[name], params)
        return np.concatenate(list(_over_conditions(values, measures, chosen)))

    weights = weights_of(measures, params)
    maps, positions = rows("map"), rows("position")
    signs = align_polarity(maps)[:, None]
    blocks = {
        "map": lambda: maps * signs,
        "spectrum": lambda: _shape_of(rows("spectrum")),
        "erp": lambda: rows("erp") * signs,
        "ersp": lambda: rows("ersp"),
    }
    features = [dipole_block(positions, weights["dipole"])] if weights["dipole"] else []
    for name, values in blocks.items():
        if weights[name]:
            features.append(
                measure_block(_complete(values(), name), weights[name], params.n_dimensions)
            )
    return xr.Dataset(
        {
            "features": variable(("candidate", "feature"), np.hstack(features)),
            "map": variable(("candidate", "channel"), maps),
            "position": variable(("candidate", "axis"), positions, "m"),
            "residual_variance": variable("candidate", rows("residual_variance")[:, 0]),
            "recording_index": variable("candidate", recordings),
            "component_index": variable("candidate", components),
            "subject_index": variable("candidate", subjects),
        },
        attrs={"n_clusters": n_clusters, "weights": weights},
    )


def by_recording(values: xr.DataArray, recordings: Integers) -> Iterator[tuple[int, Floats]]:
    """Read some recordings' values (component, ...), a few at a time."""
    for start in range(0, len(recordings), _RECORDINGS_AT_ONCE):
        some = recordings[start : start + _RECORDINGS_AT_ONCE]
        block = values.variable.isel(recording=some).transpose("recording", "component", ...)
        yield from zip(some, block.values, strict=True)


def _choose(measures: xr.Dataset, params: ClusterComponents) -> tuple[NDArray[np.bool_], str]:
    """Which (recording, component) enter, and how many each criterion left."""
    variance = measures["residual_variance"].values
    chosen = np.isfinite(variance)
    steps = [f"Of {chosen.sum()} components"]
    chosen &= measures["present"].values == 1
    steps.append(f"cleaning kept {chosen.sum()}")
    if params.classes:
        if "label" not in measures:
            raise DataError(NO_CLASSES)
        chosen &= np.isin(measures["label"].values, params.classes)
        steps.append(f"{chosen.sum()} of those are {listed(params.classes)}")
    chosen &= variance <= params.max_residual_variance
    limit = f"a residual variance of at most {params.max_residual_variance:g}"
    return chosen, f"{', '.join(steps)}, and {chosen.sum()} of those have {limit}."


def weights_of(measures: xr.Dataset, params: ClusterComponents) -> dict[str, float]:
    weights = params.weights.model_dump()
    if weights["erp"] is None:
        weights["erp"] = float("erp" in measures)
    if missing := [name for name in ("erp", "ersp") if weights[name] and name not in measures]:
        raise DataError(
            f"weights: the step component_measures gave no {missing[0]}. It needs epochs, and "
            "ersp = true for the ERSP."
        )
    return weights


def in_ranges(values: xr.DataArray, params: ClusterComponents) -> xr.DataArray:
    if params.band and "frequency" in values.dims:
        values = values.isel(
            frequency=in_window(values["frequency"].values, params.band, "band", "Hz")
        )
    if params.window and "time" in values.dims:
        values = values.isel(time=in_window(values["time"].values, params.window))
    if params.window and "ersp_time" in values.dims:
        # It stops short of the epoch's ends, which the window may reach.
        values = values.isel(ersp_time=within(values["ersp_time"].values, params.window))
    return values


def _over_conditions(
    values: xr.DataArray, measures: xr.Dataset, chosen: NDArray[np.bool_]
) -> Iterator[Floats]:
    """Each recording's chosen rows (component, cell), with conditions weighted by their trials."""
    counts = np.nan_to_num(measures["n_trials"].values) if "condition" in values.dims else None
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
