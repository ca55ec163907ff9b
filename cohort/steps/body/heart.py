"""Heartbeats, from an ECG channel or from a component."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import schema
from cohort.citations import Citation
from cohort.errors import DataError
from cohort.methods.body.heartbeats import detect_heartbeats
from cohort.methods.body.runs import finite_stretches
from cohort.parameters import Band, Inputs, Outline
from cohort.steps.body.common import (
    Detector,
    Trace,
    event_rows,
    events_result,
    need_below_nyquist,
    pick,
)
from cohort.steps.body.component_events import DECOMPOSED, activation
from cohort.steps.components.activations import AppliesIca
from cohort.steps.framework.definition import step
from cohort.steps.framework.needs import need_component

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


class _Beats(Detector):
    band: Band = (1.0, 40.0)
    """The band-pass before detection, in Hz."""
    polarity: Literal["auto", "positive", "negative"] = "auto"
    """Which way the R wave points. `"auto"` takes the beats' larger deflection."""

    def check(self, outline: Outline) -> Outline:
        need_below_nyquist(outline, self.band)
        return outline

    def _sentence(self, where: str) -> str:
        return (
            f"Heartbeats were detected in {where} ({self.band[0]:g} to {self.band[1]:g} Hz) with "
            "the Pan-Tompkins algorithm."
        )


class Heartbeats(_Beats):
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
        return self._sentence("the ECG")


@step(gives="events", reads={"ecg": ("stream", "signal")}, citations=(PAN_TOMPKINS,), foreseen=True)
def heartbeats(ecg: xr.Dataset, params: Heartbeats) -> xr.Dataset:
    """Find the event `heartbeat` at each R peak. `interval` is the time since the last."""
    lead = params.lead(ecg)
    trace = Trace(schema.values_of(lead), lead["channel_unit"].item())
    return _beats(ecg, lead["channel"].item(), trace, params)


class ComponentHeartbeats(_Beats, AppliesIca):
    component: int | None = Field(None, ge=0)
    """Counted from 0. By default, the most probable of those labelled heart."""

    def check(self, outline: Outline) -> Outline:
        need_component(outline, self.component)
        return super().check(outline)

    def sentence(self) -> str:
        return self._sentence("a cardiac component")


@step(gives="events", reads={"signal": DECOMPOSED}, citations=(PAN_TOMPKINS,), foreseen=True)
def component_heartbeats(
    ica: xr.Dataset,
    signal: xr.Dataset,
    params: ComponentHeartbeats,
    components: xr.Dataset | None = None,
) -> xr.Dataset:
    """Find the event `heartbeat` in an independent component."""
    number = params.component
    if number is None:
        if components is None or "heart" not in components["label"].values:
            raise DataError(
                "no component is labelled heart. Set `component` for this recording under "
                "[overrides], or use the step heartbeats on an ECG channel."
            )
        probability = components["probability"].sel({"class": "heart"}).values
        number = int(np.argmax(probability * (components["label"].values == "heart")))
    trace = Trace(activation(signal, ica, [number])[0], "V")
    return _beats(signal, f"component {number}", trace, params)


def _beats(like: xr.Dataset, name: str, trace: Trace, params: _Beats) -> xr.Dataset:
    sfreq, parts = like.attrs["sfreq"], finite_stretches(trace.values, schema.stretches(like))
    sign = {"positive": 1, "negative": -1}.get(params.polarity)
    found = detect_heartbeats(trace.values, sfreq, parts, band=params.band, sign=sign)
    intervals = _intervals(found.samples, parts) / sfreq
    table = event_rows(found.samples, sfreq, "heartbeat", interval=intervals)
    traces = {name: Trace(found.filtered, trace.unit)}
    return events_result(like, params, [table], traces, {"interval": "s"})


def _intervals(samples: NDArray[np.intp], parts: list[tuple[int, int]]) -> NDArray[np.float64]:
    """Samples since the previous beat; NaN where a break in the signal lies between."""
    part = np.searchsorted([start for start, _ in parts], samples, "right")
    return np.where(np.diff(part, prepend=-1) == 0, np.diff(samples, prepend=0), np.nan)
