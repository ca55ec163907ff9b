"""What a result of the kind ``segments`` means for the steps that read it."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.steps.framework.step_run import StepRun


def segment_samples(signal: xr.Dataset, segments: xr.Dataset) -> NDArray[np.int64]:
    """First and one-past-last sample of each segment, shape (segment, 2)."""
    starts = schema.to_samples(segments["start"].values, signal.attrs["sfreq"])
    stops = schema.to_samples(segments["stop"].values, signal.attrs["sfreq"])
    return np.column_stack([starts, stops]).clip(0, signal.sizes["time"])


def samples_for_ica(signal: xr.Dataset, segments: xr.Dataset | None) -> NDArray[np.bool_]:
    """The good samples that lie in a kept segment and in no rejected one. Each counts once."""
    good = schema.good_samples(signal)
    if segments is None:
        return good
    bounds = segment_samples(signal, segments)
    rejected = segments["rejected"].values
    inside = np.zeros_like(good)
    for start, stop in bounds[~rejected]:
        inside[start:stop] = True
    # Last, since a rejected segment may overlap a kept one.
    for start, stop in bounds[rejected]:
        inside[start:stop] = False
    return good & inside


def with_rejected_marked(signal: xr.Dataset, segments: xr.Dataset, reason: str) -> xr.Dataset:
    """The signal with a bad span for each rejected segment."""
    bad = segments.isel(segment=segments["rejected"].values)
    return schema.add_bad_spans(signal, bad["start"].values, bad["stop"].values, reason)


def read_rejected_segments(run: StepRun) -> bool:
    """Whether the segments that a step read hold any that were rejected, in any recording."""
    segments = run.source("segments")
    # The built-in steps that reject segments have measures, so they are always stored.
    if segments is None or not segments.stored:
        return False
    return any(np.nansum(rejected) for _, rejected in segments.results.arrays("rejected"))
