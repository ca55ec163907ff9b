"""Repair, smooth and differentiate the tracks of rigid bodies."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import schema
from cohort.errors import DataError, listed
from cohort.io.body.channels import ANGLE, POSITION, QUATERNION, groups
from cohort.methods.body.motion import kinematics
from cohort.methods.body.orientation import euler_angles
from cohort.parameters import Outline, Parameters, Sketch
from cohort.plot.items import Item, left_out, picture
from cohort.steps.body.stream_data import (
    stream_sketch,
)
from cohort.steps.framework.definition import Cost, step
from cohort.steps.papers import BEMOBIL

_LINEAR = {POSITION: "m", "velocity": "m/s", "acceleration": "m/s^2"}
_ANGULAR = {ANGLE: "rad", "angular_velocity": "rad/s", "angular_acceleration": "rad/s^2"}
_FASTEST = 30.0  # metres per second that no body keeps up
_BY_ROLE = re.compile(r"(yaw|heading|h)$", re.IGNORECASE)
_MOST_BODIES_SHOWN = 4


class Motion(Parameters):
    up: Literal["z", "y"] = "z"
    """The tracker's vertical axis. With `"y"`, as in game engines, its z, x and y become x, y and
    z, so that z is always up in the result."""
    lowpass: float = Field(8.0, gt=0)
    """For positions and angles: the pass-band edge in Hz."""
    derivative_lowpass: float = Field(24.0, gt=0)
    """Likewise, after each derivative."""
    max_jump: float = Field(0.05, gt=0)
    """A sudden displacement of more metres than this is a tracking error."""
    max_angle_jump: float = Field(0.2, gt=0)
    """Likewise, in radians."""
    max_gap: float = Field(0.3, ge=0)
    """Lost tracking is filled for up to this many seconds. Longer losses stay NaN."""

    def sketch_result(self, outline: Outline) -> Sketch:
        return stream_sketch(outline)

    def sentence(self) -> str:
        return (
            f"In the motion data, jumps and losses of tracking of up to {self.max_gap:g} s were "
            "interpolated (PCHIP). Positions and unwrapped Euler angles were low-pass filtered at "
            f"{self.lowpass:g} Hz, and their two derivatives at {self.derivative_lowpass:g} Hz "
            "(pass-band edges)."
        )


@step(
    gives="stream",
    cost=Cost(memory=3.0, seconds=0.3, disk=1.5),
    citations=(BEMOBIL,),
    foreseen=True,
)
def motion(stream: xr.Dataset, params: Motion) -> xr.Dataset:
    """Repair, smooth and differentiate each tracked body.

    Channels are named like `head_position_x`, with `velocity`, `acceleration`, `angle`,
    `angular_velocity` and `angular_acceleration` in place of `position`.
    """
    sfreq = stream.attrs["sfreq"]
    n_times = stream.sizes["time"]
    tracks = _tracks(stream, params.up)
    bodies = list(dict.fromkeys(track.body for track in tracks))
    tracks.sort(key=lambda track: bodies.index(track.body))

    # By track, derivative, axis and time.
    data = np.full((len(tracks), 3, 3, n_times), np.nan, dtype=np.float32)
    repaired = np.zeros((len(bodies), n_times), dtype=bool)
    lost = np.zeros_like(repaired)
    for track, derivatives in zip(tracks, data, strict=True):
        if not track.angular:
            _need_metres(track.values, sfreq, track.body)
        row = bodies.index(track.body)
        for start, stop in schema.stretches(stream, avoid=()):
            derivatives[..., start:stop], filled = kinematics(
                track.values[:, start:stop],
                sfreq,
                angular=track.angular,
                max_jump=params.max_angle_jump if track.angular else params.max_jump,
                recorded_rate=stream.attrs.get("recorded_rate", sfreq),
                max_gap=params.max_gap,
                lowpass=params.lowpass,
                derivative_lowpass=params.derivative_lowpass,
            )
            repaired[row, start:stop] |= filled
        lost[row] |= np.isnan(derivatives[0, 0])

    # A dropout that was filled for any body is a gap no longer.
    still_lost = [lost[:, start:stop].all() for start, stop in schema.span_samples(stream)]
    spans = schema.spans_of(stream)[np.array(still_lost, dtype=bool)]
    channels = _channel_table(tracks)
    result = schema.make_signal(
        data.reshape(len(channels), -1), sfreq, channels, schema.events_of(stream), spans
    )
    return result.assign_coords(body=schema.labels("body", bodies)).assign(
        repaired=schema.variable(
            "body", repaired.mean(axis=1), long_name="share of samples filled in"
        ),
        lost=schema.variable("body", lost.mean(axis=1), long_name="share of samples left NaN"),
    )


class _Track(NamedTuple):
    body: str
    angular: bool
    values: NDArray[np.floating]
    """Positions or Euler angles (axis, time), with z up."""


def _tracks(stream: xr.Dataset, up: str) -> list[_Track]:
    values = stream["data"].values
    channels = schema.channels_of(stream)
    order = [2, 0, 1] if up == "y" else [0, 1, 2]

    tracks = []
    for body, rows in groups(channels, POSITION).items():
        unit = channels["unit"].iloc[rows[0]]
        if unit != "m":
            raise DataError(
                f"{channels.index[rows[0]]} is in {unit!r}, which is no known unit of length. Set "
                "`length_unit` in the stream step."
            )
        tracks.append(_Track(body, False, values[rows][order]))

    angles = {}
    for body, rows in groups(channels, ANGLE).items():
        # Yaw is about the vertical, whatever the tracker calls that axis.
        by_role = _BY_ROLE.search(channels.index[rows[2]])
        angles[body] = values[rows] if by_role else values[rows][order]
    for body, rows in groups(channels, QUATERNION).items():
        angles[body] = euler_angles(values[rows][[*order, 3]].astype(float))
    tracks += [_Track(body, True, own) for body, own in angles.items()]

    if not tracks:
        raise DataError(
            f"no tracked body was recognised among {listed(channels.index, 12)}. Name its channels "
            "with `bodies` in the stream step, or name the motion stream with `from`."
        )
    return tracks


def _channel_table(tracks: list[_Track]) -> pd.DataFrame:
    rows = []
    for track in tracks:
        units = _ANGULAR if track.angular else _LINEAR
        for quantity, unit in units.items():
            rows += [(track.body, quantity, axis, unit, "misc") for axis in "xyz"]
    table = pd.DataFrame(rows, columns=["body", "quantity", "axis", "unit", "type"])
    table.index = table["body"] + "_" + table["quantity"] + "_" + table["axis"]
    return table


def _need_metres(track: NDArray[np.floating], sfreq: float, body: str) -> None:
    lag = max(1, round(0.1 * sfreq))
    speed = np.linalg.norm(track[:, lag:] - track[:, :-lag], axis=0) * sfreq / lag
    speed = speed[np.isfinite(speed)]
    if not speed.size:
        return
    usual = np.quantile(speed, 0.9)
    if usual > _FASTEST:
        raise DataError(
            f"{body!r} often moves at {usual:.0f} m/s, which no person does. In the stream step, "
            'set length_unit = "mm" or "cm", or give the code for lost samples as `missing`.'
        )


@motion.figure("Motion")
def trajectories(moved: xr.Dataset) -> Iterator[Item]:
    from cohort.plot.body import trajectory_figure

    is_position = moved["channel_quantity"].values == POSITION
    bodies = list(dict.fromkeys(moved["channel_body"].values[is_position]))
    yield from left_out(len(bodies), _MOST_BODIES_SHOWN, "bodies")
    for body in bodies[:_MOST_BODIES_SHOWN]:
        yield picture(trajectory_figure(moved, body), f"The movement of {body}.")
