"""Gait events, and the measures of the strides."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import schema
from cohort.errors import DataError, listed, suggestion
from cohort.io.body.channels import POSITION, groups
from cohort.methods.body.gait import (
    EVENTS,
    MEASURES,
    body_velocity,
    detect_gait,
    floor_shares,
    stride_measures,
)
from cohort.steps.body.detectors import (
    Detector,
    Trace,
    detector_account,
    event_rows,
    events_result,
    found_events,
)
from cohort.steps.framework.definition import step
from cohort.steps.papers import BEMOBIL

FEET = ("left", "right")
_FOOT = re.compile(r"foot|feet|heel|hee$|ankle|toe|shoe", re.IGNORECASE)


class Gait(Detector):
    left: str | None = None
    """The tracked body on the left foot. By default, the one whose name says so."""
    right: str | None = None
    """Likewise."""
    trunk: str | None = None
    """A tracked head or trunk, against which the feet swing. By default the body's motion is
    estimated from the feet, on a treadmill and over ground alike."""
    min_lift: float = Field(0.01, gt=0)
    """The least height, in metres, by which a foot rises in a step."""
    max_stride_time: float = Field(2.5, gt=0)
    """A longer stride, in seconds, is a pause, and enters no measure."""

    def sentence(self) -> str:
        against = f"the tracked {self.trunk}" if self.trunk else "the smoothed midpoint of the feet"
        return (
            "Toe-off and heel strike were taken where a lifted foot began and ceased to move "
            f"forward relative to {against}."
        )


@step(gives="events", measures=True, citations=(BEMOBIL,), foreseen=True)
def gait(stream: xr.Dataset, params: Gait) -> xr.Dataset:
    """Find `movement_start_left`, `toe_off_left`, `heel_strike_left`, `movement_stop_left`, and the
    same on the right.

    A heel strike carries the measures of the stride that it begins. Their means and coefficients
    of variation, such as `stride_time_mean` and `stride_time_cv`, are given for each foot.
    """
    sfreq = stream.attrs["sfreq"]
    parts = schema.stretches(stream)
    feet = np.array([_track(stream, params.left, "left"), _track(stream, params.right, "right")])
    _need_two_feet_on_the_floor(feet)
    trunk = _track(stream, params.trunk, "trunk") if params.trunk else None
    body = body_velocity(feet, sfreq, parts, trunk)
    found = [detect_gait(foot, body, sfreq, parts, min_lift=params.min_lift) for foot in feet]
    if not any(len(foot.events) for foot in found):
        raise DataError(
            "no step was found. Check that z is the vertical axis (`up` in the motion step), that "
            "`left` and `right` are the feet, and that they rise by `min_lift`."
        )

    tables, traces, strides_by_foot = [], {}, []
    for side, position, own, other in zip(FEET, feet, found, found[::-1], strict=True):
        onsets, measures = stride_measures(
            position, own.events, other.events, sfreq, parts, params.max_stride_time
        )
        strides = pd.DataFrame(measures, index=onsets)
        strides_by_foot.append(strides)
        for name, samples in zip(EVENTS, own.events.T, strict=True):
            carried = {}
            if name == "heel_strike":
                carried = strides.reindex(samples).to_dict("list")
            tables.append(event_rows(samples, sfreq, f"{name}_{side}", foot=side, **carried))
        traces[f"{side} lift"] = Trace(own.lift, "m")
        traces[f"{side} forward velocity"] = Trace(own.forward_velocity, "m/s", 0.0)
    result = events_result(stream, params, tables, traces, MEASURES)
    return _with_stride_statistics(result, strides_by_foot)


def _with_stride_statistics(result: xr.Dataset, by_foot: list[pd.DataFrame]) -> xr.Dataset:
    n_strides = [len(strides) for strides in by_foot]
    result = result.assign_coords(foot=schema.labels("foot", FEET))
    result["n_strides"] = schema.variable("foot", n_strides, long_name="strides measured")
    for name, unit in MEASURES.items():
        means = np.array([strides[name].mean() for strides in by_foot])
        spreads = np.array([strides[name].std() for strides in by_foot])
        words = name.replace("_", " ")
        long_name = "steps per second" if name == "cadence" else f"mean {words}"
        result[f"{name}_mean"] = schema.variable("foot", means, unit, long_name)
        variation = spreads / np.where(means > 0, means, np.nan)
        result[f"{name}_cv"] = schema.variable(
            "foot", variation, long_name=f"coefficient of variation of {words}"
        )
    return schema.with_measure(result, "n_strides", sum(n_strides), "Strides measured")


def _need_two_feet_on_the_floor(feet: NDArray[np.float64]) -> None:
    if np.array_equal(feet[0], feet[1], equal_nan=True):
        raise DataError("`left` and `right` hold the same track, or none. Name the two feet.")
    _, along_y, along_z = floor_shares(feet)
    if along_y > 0.3 and along_z < min(0.2, along_y / 2):
        raise DataError(
            "the feet rest on a floor along y and not along z, which must be the vertical axis. "
            "Change `up` in the motion step."
        )


def _track(stream: xr.Dataset, named: str | None, setting: str) -> NDArray[np.float64]:
    """A body's position (axis, time)."""
    bodies = groups(schema.channels_of(stream), POSITION)
    rows = bodies[_body(list(bodies), named, setting)]
    return stream["data"].values[rows].astype(float)


def _body(bodies: list[str], named: str | None, side: str) -> str:
    if named is None:
        sided = re.compile(rf"{side}|^{side[0]}|[\W_]{side[0]}$", re.IGNORECASE)
        fitting = [body for body in bodies if sided.search(body) and _FOOT.search(body)]
        if len(fitting) != 1:
            raise DataError(
                f"which of the tracked bodies ({listed(bodies)}) is the {side} foot? Set `{side}`, "
                "and let the step read the motion with `from`."
            )
        return fitting[0]
    if named not in bodies:
        raise DataError(f"{side}: there is no tracked body {named!r}. {suggestion(named, bodies)}")
    return named


gait.account(detector_account)
gait.figure("Events", for_kind=True)(found_events)
