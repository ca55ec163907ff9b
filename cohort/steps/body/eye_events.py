"""Blinks and saccades from independent components."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import schema
from cohort.errors import DataError
from cohort.methods.body import component_events as detectors
from cohort.methods.signal.splines import unit_sphere
from cohort.parameters import Outline, Window
from cohort.steps.body.component_courses import DECOMPOSED, WUNDERLICH, activation, peak_rows
from cohort.steps.body.detectors import (
    Detector,
    Trace,
    detector_account,
    events_result,
    found_events,
)
from cohort.steps.components.activations import AppliesIca
from cohort.steps.framework.definition import step
from cohort.steps.framework.needs import need_component
from cohort.steps.papers import BEMOBIL

_FEWEST_PLACED = 3
_NO_MAPS = "eye components are known by their maps. Give `montage` under [input]."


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
        text = (
            "Blinks were detected as peaks of the vertical eye component with a prominence of at "
            f"least {1e6 * self.blink_prominence:g} µV"
        )
        if self.saccades:
            text += ", and saccades as peaks in the speed of both eye components"
        return f"{text}."


@step(gives="events", reads={"signal": DECOMPOSED}, citations=(BEMOBIL, WUNDERLICH), foreseen=True)
def eye_events(
    ica: xr.Dataset, signal: xr.Dataset, params: EyeEvents, components: xr.Dataset | None = None
) -> xr.Dataset:
    """Find the events `blink` and `saccade`, at their peaks, in the eye components."""
    sfreq = signal.attrs["sfreq"]
    parts = schema.stretches(signal)
    maps, directions = _placed_maps(ica)
    vertical, horizontal = _eye_components(ica, signal, params, components)
    numbers = [vertical]
    if horizontal is not None:
        numbers.append(horizontal)
    courses = activation(signal, ica, numbers)

    blinks = detectors.detect_component_blinks(
        detectors.blink_sign(maps[:, vertical], directions) * courses[0],
        sfreq,
        parts,
        smoothing=params.smoothing,
        width=params.blink_width,
        prominence=params.blink_prominence,
    )
    tables = [peak_rows(blinks, sfreq, "blink")]
    traces = {"vertical": Trace(blinks.trace, "V")}
    if params.saccades:
        saccades = detectors.detect_saccades(
            courses, blinks, sfreq, parts, smoothing=params.smoothing, speed=params.saccade_speed
        )
        tables.append(peak_rows(saccades, sfreq, "saccade"))
        traces["speed"] = Trace(saccades.trace, "V/s", params.saccade_speed)

    result = events_result(signal, params, tables, traces, {"prominence": "mixed", "width": "s"})
    horizontal_number = np.nan if horizontal is None else float(horizontal)
    return result.assign(
        vertical_component=schema.variable(
            (), float(vertical), long_name="component of the blinks"
        ),
        horizontal_component=schema.variable(
            (), horizontal_number, long_name="component of the horizontal eye movements"
        ),
    )


def _placed_maps(ica: xr.Dataset) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Maps of unit RMS (channel, component) at the placed channels, and the directions of those."""
    positions = schema.positions_of(ica)
    placed = np.isfinite(positions).all(axis=1)
    if placed.sum() < _FEWEST_PLACED:
        raise DataError(_NO_MAPS)
    maps = ica["mixing"].values[placed]
    return maps / np.sqrt(np.mean(maps**2, axis=0)), unit_sphere(positions[placed])


def _eye_components(
    ica: xr.Dataset, signal: xr.Dataset, params: EyeEvents, components: xr.Dataset | None
) -> tuple[int, int | None]:
    """The vertical and the horizontal one: as the user named them, or else among those labelled."""
    vertical, horizontal = params.vertical, params.horizontal
    candidates = []
    if components is not None:
        labelled = np.flatnonzero(components["label"].values == "eye").tolist()
        candidates = [number for number in labelled if number not in (vertical, horizontal)]
    if candidates:
        maps, directions = _placed_maps(ica)
        courses = activation(signal, ica, candidates)[:, schema.good_samples(signal)]
        up, across = detectors.choose_eye_components(
            maps[:, candidates], directions, courses, signal.attrs["sfreq"]
        )
        if vertical is None and up is not None:
            vertical = candidates[up]
        if horizontal is None and across is not None:
            horizontal = candidates[across]
    if vertical is None:
        raise DataError(
            "no component labelled eye has the map of a blink. Set `vertical` for this recording "
            "under [overrides]."
        )
    return vertical, horizontal


eye_events.account(detector_account)
eye_events.figure("Events", for_kind=True)(found_events)
