"""Blinks from an eye tracker."""

import xarray as xr
from pydantic import Field

from cohort import schema
from cohort.io.settings import Texts
from cohort.methods.body.blinks import detect_blinks
from cohort.steps.body.detectors import (
    Detector,
    Trace,
    detector_account,
    event_rows,
    events_result,
    found_events,
)
from cohort.steps.body.stream_data import pick
from cohort.steps.framework.definition import step
from cohort.steps.papers import BEMOBIL


class PupilBlinks(Detector):
    channels: Texts = ()
    """The size of each pupil, in any unit. By default, the channels whose names say so."""
    n_sd: float = Field(3.0, gt=0)
    """The eye is closed this many standard deviations below the pupil's mean size."""
    margin: float = Field(0.03, ge=0, le=600)
    """Seconds added before and after."""
    min_duration: float = Field(0.1, ge=0)
    """A shorter closure, in seconds with its margins, is interpolated but is no event."""
    max_duration: float | None = Field(None, gt=0)
    """Likewise a longer one."""

    def sentence(self) -> str:
        return (
            f"Blinks were taken where the pupil was more than {self.n_sd:g} SD below its mean, "
            f"widened by {1000 * self.margin:g} ms on each side, and kept if they lasted at least "
            f"{1000 * self.min_duration:g} ms."
        )


@step(gives="events", citations=(BEMOBIL,), foreseen=True)
def pupil_blinks(stream: xr.Dataset, params: PupilBlinks) -> xr.Dataset:
    """Find the events `blink_start` and `blink_end` in the size of the pupil."""
    sfreq = stream.attrs["sfreq"]
    pupils = pick(stream, params.channels, "pupil", "channels")
    settings = params.model_dump(exclude={"channels", "prefix"})
    found = detect_blinks(pupils["data"].values, sfreq, schema.stretches(stream), **settings)
    starts, stops = found.blinks.T
    tables = [
        event_rows(starts, sfreq, "blink_start", duration=(stops - starts) / sfreq),
        event_rows(stops, sfreq, "blink_end"),
    ]
    trace = Trace(found.pupil, pupils["channel_unit"].values[0], found.threshold)
    result = events_result(stream, params, tables, {"pupil": trace})
    return result.assign(
        closed=schema.variable("time", found.closed, long_name="whether the eye is closed")
    )


pupil_blinks.account(detector_account)
pupil_blinks.figure("Events", for_kind=True)(found_events)
