"""Find heartbeats in one series, be it an ECG channel or a component."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.citations import Citation
from cohort.methods.body.heartbeats import detect_heartbeats
from cohort.methods.body.runs import finite_stretches
from cohort.parameters import Band, Outline
from cohort.steps.body.detectors import (
    Detector,
    Trace,
    event_rows,
    events_result,
)
from cohort.steps.body.stream_data import need_below_nyquist

PAN_TOMPKINS = Citation(
    "10.1109/TBME.1985.325532",
    author="Pan, J.; Tompkins, W. J.",
    year=1985,
    title="A real-time QRS detection algorithm",
    journal="IEEE Transactions on Biomedical Engineering",
    volume="BME-32",
    number="3",
    pages="230-236",
)


class BeatDetector(Detector):
    band: Band = (1.0, 40.0)
    """The band-pass before detection, in Hz."""
    polarity: Literal["auto", "positive", "negative"] = "auto"
    """Which way the R wave points. `"auto"` takes the beats' larger deflection."""

    def check(self, outline: Outline) -> Outline:
        need_below_nyquist(outline, self.band)
        return outline

    def described(self, where: str) -> str:
        return (
            f"Heartbeats were detected in {where} ({self.band[0]:g} to {self.band[1]:g} Hz) with "
            "the Pan-Tompkins algorithm."
        )


def beats_result(like: xr.Dataset, name: str, trace: Trace, params: BeatDetector) -> xr.Dataset:
    sfreq = like.attrs["sfreq"]
    parts = finite_stretches(trace.values, schema.stretches(like))
    sign = {"positive": 1, "negative": -1}.get(params.polarity)
    found = detect_heartbeats(trace.values, sfreq, parts, band=params.band, sign=sign)
    intervals = _intervals(found.samples, parts) / sfreq
    table = event_rows(found.samples, sfreq, "heartbeat", interval=intervals)
    traces = {name: Trace(found.filtered, trace.unit)}
    return events_result(like, params, [table], traces, {"interval": "s"})


def _intervals(samples: NDArray[np.intp], parts: list[tuple[int, int]]) -> NDArray[np.float64]:
    """Samples since the previous beat; NaN where a break in the signal lies between."""
    part = np.searchsorted([start for start, _ in parts], samples, "right")
    follows_a_beat = np.diff(part, prepend=-1) == 0
    return np.where(follows_a_beat, np.diff(samples, prepend=0), np.nan)
