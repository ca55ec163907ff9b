"""Rigid bodies, and the starts and stops of their movements."""

import re
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from cohort import schema
from cohort.errors import DataError, listed
from cohort.io.body.channels import ANGLE, POSITION, QUATERNION, groups
from cohort.io.settings import Texts
from cohort.methods.body.motion import kinematics
from cohort.methods.body.movements import detect_movements
from cohort.methods.body.orientation import euler_angles
from cohort.parameters import Outline, Parameters, Sketch
from cohort.steps.body.common import Detector, Trace, event_rows, events_result, pick, stream_sketch
from cohort.steps.framework.definition import Cost, step
from cohort.steps.papers import BEMOBIL

_LINEAR = {POSITION: "m", "velocity": "m/s", "acceleration": "m/s^2"}
_ANGULAR = {ANGLE: "rad", "angular_velocity": "rad/s", "angular_acceleration": "rad/s^2"}
_FASTEST = 30.0  # metres per second that no body keeps up
_BY_ROLE = re.compile(r"(yaw|heading|h)$", re.IGNORECASE)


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
    sfreq, values = stream.attrs["sfreq"], stream["data"].values
    channels = schema.channels_of(stream)
    order = [2, 0, 1] if params.up == "y" else [0, 1, 2]
    tracks = {(b, False): values[rows][order] for b, rows in groups(channels, POSITION).items()}
    for body, rows in groups(channels, ANGLE).items():
        # Yaw is about the vertical, whatever the tracker calls that axis.
        by_role = _BY_ROLE.search(channels.index[rows[2]])
        tracks[body, True] = values[rows] if by_role else values[rows][order]
    for body, rows in groups(channels, QUATERNION).items():
        tracks[body, True] = euler_angles(values[rows][[*order, 3]].astype(float))
    if not tracks:
        raise DataError(
            f"no tracked body was recognised among {listed(channels.index, 12)}. Name its channels "
            "with `bodies` in the stream step, or name the motion stream with `from`."
        )

    for rows in groups(channels, POSITION).values():
        if (unit := channels["unit"].iloc[rows[0]]) != "m":
            raise DataError(
                f"{channels.index[rows[0]]} is in {unit!r}, which is no known unit of length. Set "
                "`length_unit` in the stream step."
            )

    bodies = list(dict.fromkeys(body for body, _ in tracks))
    data = np.full((len(tracks), 3, 3, values.shape[1]), np.nan, dtype=np.float32)
    repaired = np.zeros((len(bodies), values.shape[1]), dtype=bool)
    lost, described = repaired.copy(), []
    for out, (body, angular) in zip(
        data, sorted(tracks, key=lambda key: bodies.index(key[0])), strict=True
    ):
        if not angular:
            _need_metres(tracks[body, angular], sfreq, body)
        for start, stop in schema.stretches(stream, avoid=()):
            out[..., start:stop], filled = kinematics(
                tracks[body, angular][:, start:stop],
                sfreq,
                angular=angular,
                max_jump=params.max_angle_jump if angular else params.max_jump,
                recorded_rate=stream.attrs.get("recorded_rate", sfreq),
                max_gap=params.max_gap,
                lowpass=params.lowpass,
                derivative_lowpass=params.derivative_lowpass,
            )
            repaired[bodies.index(body), start:stop] |= filled
        lost[bodies.index(body)] |= np.isnan(out[0, 0])
        quantities = (_ANGULAR if angular else _LINEAR).items()
        described += [(body, name, axis, unit) for name, unit in quantities for axis in "xyz"]

    table = pd.DataFrame(described, columns=["body", "quantity", "axis", "unit"]).assign(
        type="misc"
    )
    table.index = table["body"] + "_" + table["quantity"] + "_" + table["axis"]
    spans = schema.spans_of(stream)
    still_lost = [lost[:, start:stop].all() for start, stop in schema.span_samples(stream)]
    spans = spans[np.array(still_lost, dtype=bool)]
    result = schema.make_signal(
        data.reshape(len(table), -1), sfreq, table, schema.events_of(stream), spans
    )
    return result.assign_coords(body=schema.labels("body", bodies)).assign(
        repaired=schema.variable(
            "body", repaired.mean(axis=1), long_name="share of samples filled in"
        ),
        lost=schema.variable("body", lost.mean(axis=1), long_name="share of samples left NaN"),
    )


def _need_metres(track: NDArray[np.floating], sfreq: float, body: str) -> None:
    lag = max(1, round(0.1 * sfreq))
    speed = np.linalg.norm(track[:, lag:] - track[:, :-lag], axis=0) * sfreq / lag
    speed = speed[np.isfinite(speed)]
    if speed.size and (usual := np.quantile(speed, 0.9)) > _FASTEST:
        raise DataError(
            f"{body!r} often moves at {usual:.0f} m/s, which no person does. In the stream step, "
            'set length_unit = "mm" or "cm", or give the code for lost samples as `missing`.'
        )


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
    chosen, sfreq = pick(stream, params.channels, "", "channels"), stream.attrs["sfreq"]
    amount = np.linalg.norm(schema.values_of(chosen), axis=0)
    settings = params.model_dump(exclude={"channels", "prefix"})
    found, threshold = detect_movements(amount, sfreq, schema.stretches(stream), **settings)
    tables = [
        event_rows(found[:, 0], sfreq, "movement_start", duration=np.diff(found)[:, 0] / sfreq),
        event_rows(found[:, 1], sfreq, "movement_stop"),
    ]
    trace = Trace(amount, chosen["data"]["channel_unit"].values[0], threshold)
    return events_result(stream, params, tables, {"norm": trace})
