"""The starts and stops of movements."""

import numpy as np
import xarray as xr
from pydantic import Field

from cohort import schema
from cohort.errors import listed
from cohort.io.settings import Texts
from cohort.methods.body.movements import detect_movements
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


class Movements(Detector):
    channels: Texts = Field(min_length=1)
    """The norm of these channels is searched. It must be least at rest, as a velocity is."""
    quantile: float = Field(0.65, gt=0, lt=1)
    """The coarse threshold: about the share of the time spent at rest."""
    min_height: float = Field(0.0, ge=0)
    """The least coarse threshold, in the channels' unit."""
    fraction: float = Field(0.05, gt=0, lt=1)
    """The fine threshold, as a share of the range within `buffer`."""
    buffer: float = Field(2.0, gt=0, le=600)
    """Seconds around the coarse crossing."""
    look_back: bool = True
    """Whether the buffer extends both ways, as in the paper, or only forward, as in its program."""
    min_duration: float = Field(0.0, ge=0)
    """A movement must last longer than this many seconds."""

    def sentence(self) -> str:
        return (
            f"Movements were detected where the norm of {listed(self.channels)} exceeded its "
            f"{self.quantile:g} quantile, and delimited at {self.fraction:.0%} of its local range."
        )


@step(gives="events", citations=(BEMOBIL,), foreseen=True)
def movements(stream: xr.Dataset, params: Movements) -> xr.Dataset:
    """Find the events `movement_start` and `movement_stop`."""
    sfreq = stream.attrs["sfreq"]
    chosen = pick(stream, params.channels, "", "channels")
    amount = np.linalg.norm(schema.values_of(chosen), axis=0)
    settings = params.model_dump(exclude={"channels", "prefix"})
    found, threshold = detect_movements(amount, sfreq, schema.stretches(stream), **settings)
    starts, stops = found.T
    tables = [
        event_rows(starts, sfreq, "movement_start", duration=(stops - starts) / sfreq),
        event_rows(stops, sfreq, "movement_stop"),
    ]
    trace = Trace(amount, chosen["data"]["channel_unit"].values[0], threshold)
    return events_result(stream, params, tables, {"norm": trace})


movements.account(detector_account)
movements.figure("Events", for_kind=True)(found_events)
