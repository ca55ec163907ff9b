"""The long first segments that ICA is fitted on, and the rejection of bad ones."""

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cohort import schema
from cohort.errors import DataError, suggestion
from cohort.io.events.labels import matching
from cohort.io.settings import Texts
from cohort.methods.rejection.outliers import segment_outliers
from cohort.methods.signal.windows import usual_length
from cohort.parameters import Outline, Parameters
from cohort.steps.components.activations import AppliesIca, activations_of
from cohort.steps.framework.context import Context
from cohort.steps.framework.definition import Cost, step
from cohort.steps.papers import EPOS

_UNUSABLE = (schema.GAP, schema.BAD)
_WINDOW = (-2.0, 6.0)


class Segments(Parameters):
    length: float = Field(8.0, gt=0)
    """Seconds in each regular segment. It is shortened if the signal comes in shorter pieces."""
    events: Texts = ()
    """Lock the segments to the events with these labels, in place of regular ones."""
    tmin: float = _WINDOW[0]
    """Where an event-locked segment starts, in seconds from its event."""
    tmax: float = _WINDOW[1]
    """Where it ends."""

    @model_validator(mode="after")
    def _forward(self) -> "Segments":
        if self.tmin >= self.tmax:
            raise ValueError(f"tmin ({self.tmin:g}) must be less than tmax ({self.tmax:g}).")
        if not self.events and (self.tmin, self.tmax) != _WINDOW:
            raise ValueError("tmin and tmax need `events`; regular segments have a `length`.")
        return self

    def check(self, outline: Outline) -> Outline:
        if self.events and not matching(list(outline.events), self.events).any():
            first = self.events[0]
            raise DataError(
                f"events: there is no event {first!r}. {suggestion(first, outline.events)}"
            )
        if self.events and self.tmax - self.tmin > outline.longest_stretch + 2 / outline.sfreq:
            raise DataError(
                f"segments from tmin = {self.tmin:g} to tmax = {self.tmax:g} do not fit: the "
                f"longest unbroken piece of the recording lasts {outline.longest_stretch:.4g} s."
            )
        if not self.events and self.length * outline.sfreq < 1.5:
            raise DataError(f"length: {self.length:g} s is less than two samples. Raise it.")
        return outline

    def sentence(self) -> str:
        if self.events:
            return (
                f"For ICA, segments were taken from {self.tmin:g} to {self.tmax:g} s around the "
                f"events {', '.join(self.events)}."
            )
        return f"For ICA, the signal was divided into segments of {self.length:g} s."


@step(cost=Cost(memory=1.0, seconds=0.01), citations=(EPOS,), foreseen=True)
def segments(signal: xr.Dataset, params: Segments) -> xr.Dataset:
    """Choose the long segments that ICA learns from. None holds a join, a gap or a bad span."""
    sfreq, pieces = signal.attrs["sfreq"], schema.stretches(signal, _UNUSABLE)
    if params.events:
        first, last = schema.to_samples([params.tmin, params.tmax], sfreq)
        chosen = matching(list(signal["event_label"].values), params.events)
        starts = np.unique(schema.to_samples(signal["event_onset"].values[chosen], sfreq)) + first
        length = int(last - first)
        starts = starts[schema.fits_within(pieces, starts, starts + length)]
    else:
        length = min(round(params.length * sfreq), usual_length(pieces))
        starts = _regular_starts(pieces, length)
    if not len(starts) or length < 2:
        raise DataError(
            "no segment fits between the recording's ends, joins, gaps and bad spans. Make the "
            "segments shorter."
        )
    return xr.Dataset(
        {
            "rejected": schema.variable("segment", np.zeros(len(starts), dtype=bool)),
            "start": schema.variable("segment", starts / sfreq, "s"),
            "stop": schema.variable("segment", (starts + length) / sfreq, "s"),
        },
        coords={"segment": np.arange(len(starts))},
    )


def _regular_starts(pieces: list[tuple[int, int]], length: int) -> NDArray[np.int64]:
    """Segments overlap a little where they must, so that no tail escapes the tests."""
    starts = [
        np.linspace(start, stop - length, math.ceil((stop - start) / length)).round()
        for start, stop in pieces
        if stop - start >= length > 0
    ]
    return np.concatenate([[], *starts]).astype(np.int64)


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
    inside, rejected = np.zeros_like(good), segments["rejected"].values
    for bounds, value in ((~rejected, True), (rejected, False)):
        for start, stop in segment_samples(signal, segments)[bounds]:
            inside[start:stop] = value
    return good & inside


class OutlierThresholds(AppliesIca):
    component_threshold: float = Field(20.0, gt=0)
    """The z value for the probability and kurtosis of any one component. 20 all but turns this
    test off, as in the EPOS scripts."""
    global_threshold: float = Field(3.29, gt=0)
    """The z value for the probability and kurtosis of all components together."""
    bursts: bool = True
    """Also reject stretches of high amplitude, to which the global tests of the EPOS scripts are
    blind: the components' summed improbability is held against `global_threshold`."""

    def reasons(self, activations: NDArray[np.floating]) -> list[str]:
        """Why each of the segment x component x time activations is an outlier, or ""."""
        tests = segment_outliers(
            activations, self.component_threshold, self.global_threshold, self.bursts
        )
        return [
            ", ".join(test for test, flags in tests.items() if flags[segment])
            for segment in range(len(activations))
        ]

    def sentence(self) -> str:
        bursts = (
            ", or if their improbability summed over components lay that far above the other "
            "segments' (an addition to EPOS)"
        )
        return (
            "Segments were rejected if the joint probability or kurtosis of their component "
            f"activations exceeded z = {self.component_threshold:g} for one component or "
            f"z = {self.global_threshold:g} for all together{bursts if self.bursts else ''}."
        )


@step(gives="segments", measures=True, cost=Cost(memory=2.5), citations=(EPOS,), foreseen=True)
def reject_segments(
    signal: xr.Dataset,
    ica: xr.Dataset,
    segments: xr.Dataset,
    params: OutlierThresholds,
    context: Context,
) -> xr.Dataset:
    """Find segments whose component activations are improbable or peaked."""
    if "noise_score" in segments:
        raise DataError(
            "the tests compare segments of one length, and those of rank_segments have any. Name a "
            "segments step with `from`."
        )
    bounds = segment_samples(signal, segments)
    if (len(bounds) - 1) / math.sqrt(len(bounds)) <= params.global_threshold:
        context.log(
            f"warning: among {len(bounds)} segments none can reach z = "
            f"{params.global_threshold:g}. Make the segments shorter."
        )
    reasons = params.reasons(activations_of(signal, ica, bounds[:, 0], int(np.diff(bounds).min())))
    rejected = np.array([bool(reason) for reason in reasons]) | segments["rejected"].values
    result = segments.assign(
        rejected=schema.variable("segment", rejected), reason=schema.labels("segment", reasons)
    )
    result = schema.with_measure(result, "n_segments", len(rejected), "Segments")
    return schema.with_measure(result, "n_segments_rejected", rejected.sum(), "Segments rejected")
