"""Heartbeats from an ECG channel."""

import xarray as xr

from cohort import schema
from cohort.parameters import Inputs
from cohort.steps.body.beats import PAN_TOMPKINS, BeatDetector, beats_result
from cohort.steps.body.detectors import Trace, detector_account, found_events
from cohort.steps.body.stream_data import pick
from cohort.steps.framework.definition import step


class Heartbeats(BeatDetector):
    channel: str | None = None
    """By default, the first ECG channel."""

    def check_inputs(self, inputs: Inputs) -> None:
        ecg = inputs("ecg")
        if ecg is not None and "channel" in ecg.coords:
            self.lead(ecg)

    def lead(self, ecg: xr.Dataset) -> xr.Dataset:
        named = [self.channel] if self.channel else []
        return pick(ecg, named, "ecg", "channel").isel(channel=0)

    def sentence(self) -> str:
        return self.described("the ECG")


@step(gives="events", reads={"ecg": ("stream", "signal")}, citations=(PAN_TOMPKINS,), foreseen=True)
def heartbeats(ecg: xr.Dataset, params: Heartbeats) -> xr.Dataset:
    """Find the event `heartbeat` at each R peak. `interval` is the time since the last."""
    lead = params.lead(ecg)
    trace = Trace(schema.values_of(lead), lead["channel_unit"].item())
    return beats_result(ecg, lead["channel"].item(), trace, params)


heartbeats.account(detector_account)
heartbeats.figure("Events", for_kind=True)(found_events)
