"""Blinks, saccades and steps from independent components."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import schema
from cohort.citations import Citation
from cohort.errors import DataError
from cohort.methods.body import component_events as detectors
from cohort.methods.signal.splines import unit_sphere
from cohort.methods.signal.windows import within
from cohort.parameters import Outline, Window
from cohort.steps.body.common import Detector, Trace, event_rows, events_result
from cohort.steps.components.activations import AppliesIca, decomposed_data
from cohort.steps.framework.definition import Input, step
from cohort.steps.framework.needs import need_component
from cohort.steps.papers import BEMOBIL

DECOMPOSED = Input(("signal",), same_as="ica")
"""The signal that the ICA read: the cleaned one no longer holds the components that are sought."""
_WUNDERLICH = Citation(
    "10.1111/ejn.15095",
    author="Wunderlich, A.; Gramann, K.",
    year=2021,
    title="Eye movement-related brain potentials during assisted navigation in real-world "
    "environments",
    journal="European Journal of Neuroscience",
)
_REMOVED = 1e-4  # of the signal's amplitude; below it, only rounding is left of a component
_FEWEST_PLACED = 3
_NO_MAPS = "eye components are known by their maps. Give `montage` under [input]."
_OUTSIDE = "`window` lies outside the recording. Give seconds from its start."


def activation(signal: xr.Dataset, ica: xr.Dataset, numbers: Sequence[int]) -> NDArray[np.float64]:
    """Time courses (component, time) in volts for maps of unit RMS, each less its median."""
    if max(numbers) >= (n_components := ica.sizes["component"]):
        raise DataError(
            f"there is no component {max(numbers)}; they run from 0 to {n_components - 1}."
        )
    data, good = decomposed_data(signal, ica), schema.good_samples(signal)
    scale = np.sqrt(np.mean(ica["mixing"].values[:, numbers] ** 2, axis=0))
    courses = (ica["unmixing"].values[list(numbers)] * scale[:, None]) @ data
    courses -= np.median(courses[:, good], axis=1, keepdims=True)
    if courses[:, good].std(axis=1).min() < _REMOVED * data[0, good].std():
        raise DataError(
            "the component has been removed from this signal. Leave `from` out, or name a signal "
            "from before the removal."
        )
    return courses


def _rows(peaks: detectors.Peaks, sfreq: float, label: str) -> pd.DataFrame:
    return event_rows(peaks.samples, sfreq, label, prominence=peaks.prominences, width=peaks.widths)


class EyeEvents(Detector, AppliesIca):
    vertical: int | None = Field(None, ge=0)
    """The component of vertical eye movements, counted from 0. By default it is chosen among those
    labelled eye, by map and slow power."""
    horizontal: int | None = Field(None, ge=0)
    """Likewise."""
    smoothing: float = Field(0.08, ge=0, le=10)
    """The moving median's window, in seconds."""
    blink_prominence: float = Field(20e-6, gt=0)
    """In volts, for a map of unit RMS."""
    blink_width: Window = (0.04, 0.3)
    """The least and the greatest width at half prominence, in seconds."""
    saccades: bool = True
    """Whether saccades are sought too. They are less reliable than blinks."""
    saccade_speed: float = Field(500e-6, gt=0)
    """The least prominence of a saccade's speed, in volts per second."""

    def check(self, outline: Outline) -> Outline:
        need_component(outline, self.vertical)
        need_component(outline, self.horizontal)
        if sum(outline.placed) < _FEWEST_PLACED:
            raise DataError(_NO_MAPS)
        return outline

    def sentence(self) -> str:
        saccades = ", and saccades as peaks in the speed of both eye components" * self.saccades
        return (
            "Blinks were detected as peaks of the vertical eye component with a prominence of at "
            f"least {1e6 * self.blink_prominence:g} µV{saccades}."
        )


@step(gives="events", reads={"signal": DECOMPOSED}, citations=(BEMOBIL, _WUNDERLICH), foreseen=True)
def eye_events(
    ica: xr.Dataset, signal: xr.Dataset, params: EyeEvents, components: xr.Dataset | None = None
) -> xr.Dataset:
    """Find the events `blink` and `saccade`, at their peaks, in the eye components."""
    sfreq, parts = signal.attrs["sfreq"], schema.stretches(signal)
    placed = np.isfinite(schema.positions_of(ica)).all(axis=1)
    if placed.sum() < _FEWEST_PLACED:
        raise DataError(_NO_MAPS)
    directions, maps = unit_sphere(schema.positions_of(ica)[placed]), ica["mixing"].values[placed]
    maps = maps / np.sqrt(np.mean(maps**2, axis=0))
    vertical, horizontal = params.vertical, params.horizontal
    labelled = np.flatnonzero([] if components is None else components["label"].values == "eye")
    if eyes := [int(number) for number in labelled if number not in (vertical, horizontal)]:
        courses = activation(signal, ica, eyes)[:, schema.good_samples(signal)]
        up, across = detectors.choose_eye_components(maps[:, eyes], directions, courses, sfreq)
        vertical = eyes[up] if vertical is None and up is not None else vertical
        horizontal = eyes[across] if horizontal is None and across is not None else horizontal
    if vertical is None:
        raise DataError(
            "no component labelled eye has the map of a blink. Set `vertical` for this recording "
            "under [overrides]."
        )

    courses = activation(signal, ica, [vertical] if horizontal is None else [vertical, horizontal])
    blinks = detectors.detect_component_blinks(
        detectors.blink_sign(maps[:, vertical], directions) * courses[0],
        sfreq,
        parts,
        smoothing=params.smoothing,
        width=params.blink_width,
        prominence=params.blink_prominence,
    )
    tables, traces = [_rows(blinks, sfreq, "blink")], {"vertical": Trace(blinks.trace, "V")}
    if params.saccades:
        saccades = detectors.detect_saccades(
            courses, blinks, sfreq, parts, smoothing=params.smoothing, speed=params.saccade_speed
        )
        tables.append(_rows(saccades, sfreq, "saccade"))
        traces["speed"] = Trace(saccades.trace, "V/s", params.saccade_speed)
    result = events_result(signal, params, tables, traces, {"prominence": "mixed", "width": "s"})
    chosen = {"vertical": vertical, "horizontal": np.nan if horizontal is None else horizontal}
    return result.assign(
        {f"{way}_component": schema.variable((), float(n)) for way, n in chosen.items()}
    )


class ComponentSteps(Detector, AppliesIca):
    component: int = Field(ge=0)
    """The gait component, counted from 0. Set it for each recording under `[overrides]`."""
    window: Window | None = None
    """The seconds in which the person walked. By default, all."""
    smoothing: float = Field(0.1, ge=0, le=10)
    """The moving median's window, in seconds."""
    distance: float = Field(0.4, gt=0, le=600)
    """The least time between steps, in seconds."""
    width: Window = (0.05, 2.0)
    """The least and the greatest width at half prominence, in seconds."""
    prominence: float = Field(0.0, ge=0)
    """In volts, for a map of unit RMS."""
    polarity: detectors.Polarity = "stronger"
    """Which peaks are steps: the `"stronger"` ones, as in the paper, the `"narrower"` ones, as in
    its program, or those of a given sign."""

    def check(self, outline: Outline) -> Outline:
        need_component(outline, self.component)
        if self.window and (self.window[1] < 0 or self.window[0] >= outline.duration):
            raise DataError(_OUTSIDE)
        return outline

    def sentence(self) -> str:
        return (
            f"Steps were detected as peaks of a gait component, at least {self.distance:g} s "
            f"apart, after a moving median of {self.smoothing:g} s."
        )


@step(
    gives="events",
    reads={"signal": DECOMPOSED},
    version=2,
    citations=(BEMOBIL, _WUNDERLICH),
    foreseen=True,
)
def component_steps(ica: xr.Dataset, signal: xr.Dataset, params: ComponentSteps) -> xr.Dataset:
    """Find the event `step` at the peaks of a component that follows the gait."""
    sfreq = signal.attrs["sfreq"]
    low, high = 0, signal.sizes["time"]
    if params.window:
        inside = np.flatnonzero(within(signal["time"].values, params.window))
        low, high = (inside[0], inside[-1] + 1) if inside.size else (0, 0)
    parts = [(max(start, low), min(stop, high)) for start, stop in schema.stretches(signal)]
    if not (parts := [(start, stop) for start, stop in parts if start < stop]):
        raise DataError(_OUTSIDE)
    settings = params.model_dump(exclude={"component", "window", "prefix"})
    course = activation(signal, ica, [params.component])[0]
    peaks, _ = detectors.detect_steps(course, sfreq, parts, **settings)
    traces = {"gait component": Trace(peaks.trace, "V")}
    units = {"prominence": "V", "width": "s"}
    return events_result(signal, params, [_rows(peaks, sfreq, "step")], traces, units)
