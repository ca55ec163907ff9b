"""The long first segments that ICA is fitted on."""

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cohort import schema
from cohort.errors import DataError, suggestion
from cohort.io.events.labels import matching
from cohort.io.settings import Texts
from cohort.methods.signal.windows import usual_length
from cohort.parameters import Outline, Parameters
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
