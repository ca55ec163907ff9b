"""The long first segments that ICA is fitted on."""

import math
from collections.abc import Iterator
from typing import Self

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
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.papers import EPOS
from cohort.steps.used_values import SHORT_PIECES, Limited, Use, one_sample

_UNUSABLE = (schema.GAP, schema.BAD)
_WINDOW = (-2.0, 6.0)
_LENGTH = Limited(lambda params: params.length, "s", "the segments lasted", SHORT_PIECES)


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
    def _forward(self) -> Self:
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
        return self.described()

    def described(self, length: str | None = None, for_ica: bool = True) -> str:
        """``length``, with its unit, is told in place of the one that was asked for."""
        if self.events:
            opening = "For ICA, segments" if for_ica else "Segments"
            return (
                f"{opening} were taken from {self.tmin:g} to {self.tmax:g} s around the events "
                f"{', '.join(self.events)}."
            )
        opening = "For ICA, the signal" if for_ica else "The signal"
        length = length or f"{self.length:g} s"
        return f"{opening} was divided into segments of {length}."


@step(cost=Cost(memory=1.0, seconds=0.01), citations=(EPOS,), foreseen=True)
def segments(signal: xr.Dataset, params: Segments) -> xr.Dataset:
    """Choose the long segments that ICA learns from. None holds a join, a gap or a bad span."""
    sfreq = signal.attrs["sfreq"]
    pieces = schema.stretches(signal, _UNUSABLE)
    if params.events:
        first, last = schema.to_samples([params.tmin, params.tmax], sfreq)
        chosen = matching(list(signal["event_label"].values), params.events)
        onsets = schema.to_samples(signal["event_onset"].values[chosen], sfreq)
        starts = np.unique(onsets) + first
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
            "rejected": schema.variable(
                "segment",
                np.zeros(len(starts), dtype=bool),
                long_name="whether the segment is rejected",
            ),
            "start": schema.variable("segment", starts / sfreq, "s", "start of the segment"),
            "stop": schema.variable(
                "segment", (starts + length) / sfreq, "s", "end of the segment"
            ),
        },
        coords={"segment": np.arange(len(starts))},
    )


def _regular_starts(pieces: list[tuple[int, int]], length: int) -> NDArray[np.int64]:
    """Segments overlap a little where they must, so that no tail escapes the tests."""
    starts: list[float] = []
    for start, stop in pieces:
        if stop - start >= length > 0:
            count = math.ceil((stop - start) / length)
            starts.extend(np.linspace(start, stop - length, count).round())
    return np.array(starts, dtype=np.int64)


@segments.account
def account(run: StepRun) -> Account:
    for_ica = any(reader.has_run for reader in run.readers("ica"))
    method = _LENGTH.sentences(
        run, _lengths_used(run), lambda params, length: params.described(length, for_ica)
    )
    return Account(method, topic="ica")


def _lengths_used(run: StepRun) -> Iterator[Use]:
    """Of regular segments, in seconds."""
    if not run.stored:
        return
    starts = run.results.arrays("start")
    stops = run.results.arrays("stop")
    for case, (_, start), (_, stop) in zip(run.cases(), starts, stops, strict=True):
        if not case.params.events:
            yield Use(case, np.nanmax(stop - start), one_sample(case))
