"""One stream of one run, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.body.channels import ANGLE, POSITION, QUATERNION, classify, groups, to_si
from cohort.io.body.settings import StreamOptions
from cohort.io.xdf.streams import XdfStream
from cohort.methods.body.clocks import Grid, remove_jitter, require_order, stamps_are_jittered

TimeStamps = Literal["auto", "recorded", "smoothed"]

_DROPOUT = 0.5  # seconds
_LEAP = 10  # times a fast step from one sample to the next


@dataclass(frozen=True)
class Stream:
    name: str
    nominal_rate: float
    """0 if the stream is irregular."""
    channels: pd.DataFrame
    """By name: ``type``, ``unit``, ``body``, ``quantity`` and ``axis``."""
    stamps: NDArray[np.float64]
    """Seconds from the first sample of the run's EEG."""
    values: NDArray[np.float64]
    """Shape (channel, sample), in SI units, NaN where missing."""
    notes: list[str] = field(default_factory=list)

    @property
    def mean_rate(self) -> float:
        """Samples per second, dropouts aside; 0 if the stamps do not tell."""
        steps = np.diff(self.stamps)
        if not steps.size:
            return 0.0
        # Stamps may come in bunches, so a dropout is a pause that is long by any measure.
        usual = steps[steps <= max(_DROPOUT, 3 * np.median(steps))]
        if usual.sum() > 0:
            return float(usual.size / usual.sum())
        return 0.0

    def sample_times(self, rule: TimeStamps) -> tuple[NDArray[np.intp], NDArray[np.float64], bool]:
        """The samples in order, their strictly rising times, and whether those were smoothed."""
        try:
            require_order(self.stamps)
            jittered = self.nominal_rate > 0 and stamps_are_jittered(self.stamps, self.values)
            if self.stamps.size > 1 and (rule == "smoothed" or (rule == "auto" and jittered)):
                times = remove_jitter(self.stamps, self.nominal_rate).times
                return np.arange(times.size), times, True
        except DataError as error:
            raise DataError(f"the stream {self.name!r} is unusable: {error}") from error
        times, samples = np.unique(self.stamps, return_index=True)
        return samples, times, False


def from_xdf(stream: XdfStream, grid: Grid, options: StreamOptions) -> Stream:
    samples, stamps = stream.timed()
    found = make_stream(
        stream.name,
        stream.type,
        stream.steady_rate,
        stream.channels,
        grid.seconds_at(stamps),
        stream.raw.values(samples),
        options,
    )
    found.notes.extend(stream.notes)
    return found


def make_stream(
    name: str,
    kind: str,
    nominal_rate: float,
    described: pd.DataFrame,
    stamps: NDArray[np.float64],
    recorded: NDArray,
    options: StreamOptions,
) -> Stream:
    """Understand the channels, turn missing-value codes to NaN and convert to SI units."""
    channels = classify(described, name, kind, options.bodies)
    values = np.array(recorded, dtype=np.float64, order="C")
    values[np.isinf(values) | _coded(recorded, channels, options.missing)] = np.nan
    notes = []
    for body, rows in groups(channels, POSITION).items():
        if (lost := _is_lost(values[rows])).any():
            notes.append(f"{values[rows[0], lost][0]:g} was taken to mean that tracking was lost.")
            values[np.ix_(channels["body"] == body, lost)] = np.nan
    if "scale" in described:
        values *= described["scale"].to_numpy(float)[:, None]
    stated, guesses = _units(name, channels, values, options)
    units, scales = zip(*map(to_si, stated), strict=True)
    values *= np.array(scales)[:, None]
    channels["unit"] = [unit or "1" for unit in units]
    return Stream(name, nominal_rate, channels, stamps, values, notes + guesses)


def _coded(recorded: NDArray, channels: pd.DataFrame, codes: Sequence[float]) -> NDArray[np.bool_]:
    """Which values stand for no value. The axes of a position or orientation go together."""
    tracked: list[list[int]] = []
    for quantity in (POSITION, QUATERNION, ANGLE):
        tracked += groups(channels, quantity).values()
    missing = np.zeros(recorded.shape, dtype=bool)
    for code in codes:
        # A file of 32-bit numbers holds only the nearest such number to the code.
        coded = (recorded == code) | (recorded == np.float32(code))
        for rows in tracked:
            if code == 0:  # one axis may well be at zero
                coded[rows] = coded[rows].all(axis=0)
            else:
                coded[rows] = coded[rows].any(axis=0)
        missing |= coded
    return missing


def _is_lost(position: NDArray[np.float64]) -> NDArray[np.bool_]:
    """No body is at (-999, -999, -999), and none leaps to the very origin and from it."""
    lost = (np.ptp(position, axis=0) == 0) & (np.abs(position[0]) >= 99)
    at_origin = (position == 0).all(axis=0)
    steps = np.linalg.norm(np.diff(np.where(lost, np.nan, position)), axis=0)
    crossings = np.diff(at_origin) & np.isfinite(steps)
    moves = steps[~crossings & (steps > 0)]
    if crossings.any() and moves.size:
        lost |= at_origin & (np.median(steps[crossings]) > _LEAP * np.quantile(moves, 0.9))
    return lost


def _units(
    name: str, channels: pd.DataFrame, values: NDArray[np.float64], options: StreamOptions
) -> tuple[pd.Series, list[str]]:
    """The unit that each channel is really in, and what had to be guessed."""
    si = channels["unit"].map(lambda text: to_si(text)[0])
    units = channels["unit"].where(si != "", "")
    notes = []
    is_position = channels["quantity"] == POSITION
    is_angle = channels["quantity"] == ANGLE
    if options.length_unit:
        units[is_position] = options.length_unit
    elif (unstated := is_position & (si == "")).any():
        units[unstated] = "m"
        notes.append(f"The stream {name!r} states no unit of length; metres are assumed.")
    if options.angle_unit:
        units[is_angle] = options.angle_unit
    elif (unstated := is_angle & (si != "rad")).any():
        guess = "radians"
        if np.any(np.abs(values[unstated.to_numpy()]) > 2 * np.pi + 1e-3):
            guess = "degrees"
        units[unstated] = guess
        notes.append(f"The stream {name!r} states no unit of angle; its range suggests {guess}.")
    units[channels["quantity"] == QUATERNION] = "1"
    return units, notes
