"""Blinks from the size of the pupil."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from cohort.errors import DataError
from cohort.methods.body.runs import fill_missing, runs_of
from cohort.methods.signal.windows import Stretches, ranges_of

Floats = NDArray[np.float64]

_CLOSED = 0.1  # of the median size; a share, because trackers report mm, pixels or areas


@dataclass(frozen=True)
class Blinks:
    blinks: NDArray[np.intp]
    """First and one-past-last sample, margins included, shape (blink, 2)."""
    closed: NDArray[np.bool_]
    """The samples to interpolate: blinks, and closures too short or too cut to be events."""
    pupil: Floats
    threshold: float


def detect_blinks(
    pupils: NDArray[np.floating],
    sfreq: float,
    stretches: Stretches = None,
    *,
    n_sd: float = 3.0,
    search: float = 0.02,
    margin: float = 0.03,
    min_duration: float = 0.1,
    max_duration: float | None = None,
) -> Blinks:
    """Find where the mean pupil size falls ``n_sd`` standard deviations below its mean.

    Parameters
    ----------
    pupils : (eye, time)
        In any unit. Within a stretch, NaN counts as a closed eye.
    search
        Seconds around a closure in which the last steep change marks the true reopening.
    margin
        Seconds added on each side.
    min_duration, max_duration
        Seconds, margins included.
    """
    parts = ranges_of(stretches, pupils.shape[1])
    inside = np.zeros(pupils.shape[1], dtype=bool)
    for start, stop in parts:
        inside[start:stop] = True
    sizes = np.nan_to_num(np.array(pupils, dtype=float), nan=0.0, posinf=0.0, neginf=0.0)
    sizes = sizes[(sizes[:, inside] > 0).any(axis=1)]  # an eye that was not tracked never blinks
    if not len(sizes):
        raise DataError("the pupil channels hold no positive value. Name the pupil's size.")
    for eye in sizes:
        eye[eye < _CLOSED * np.median(eye[eye > 0])] = 0.0
    pupil = sizes.mean(axis=0)
    open_eyes = pupil[inside & (sizes > 0).all(axis=0)]
    if not open_eyes.size:
        raise DataError("the two pupils are never tracked at the same time. Name one of them.")
    threshold = max(open_eyes.mean() - n_sd * open_eyes.std(), _CLOSED * open_eyes.mean())

    closed = np.zeros(pupil.size, dtype=bool)
    blinks = []
    n_search, n_margin = round(search * sfreq), round(margin * sfreq)
    for first, last in parts:
        part, marked = pupil[first:last], closed[first:last]
        for start, stop in runs_of(part < threshold):
            stop = max(stop, _reopening(part, max(start - n_search, 0), stop + n_search))
            marked[max(start - n_margin, 0) : stop + n_margin] = True
        for start, stop in runs_of(marked):
            duration = (stop - start) / sfreq
            fits = min_duration - 1e-9 <= duration <= (max_duration or np.inf)
            whole = start > 0 and stop < part.size
            if fits and whole:
                blinks.append((first + start, first + stop))
    pupil[~inside] = np.nan
    return Blinks(np.array(blinks, dtype=np.intp).reshape(-1, 2), closed, pupil, float(threshold))


def _reopening(pupil: Floats, start: int, stop: int) -> int:
    """The sample after the last steep change: a peak of at least a third of the peaks' range."""
    change = np.abs(np.diff(pupil[start:stop]))
    peaks = find_peaks(change)[0]
    if not peaks.size:
        return 0
    steep = peaks[change[peaks] >= np.ptp(change[peaks]) / 3]
    return start + 1 + int(steep[-1])


def interpolate_blinks(
    gaze: NDArray[np.floating], closed: NDArray[np.bool_], stretches: Stretches = None
) -> Floats:
    """Replace the closed samples of every channel (channel, time) by PCHIP.

    A closure at either end of a stretch has nothing to be bridged to, and becomes NaN.
    """
    repaired = np.array(gaze, dtype=float)
    for start, stop in ranges_of(stretches, closed.size):
        where = closed[start:stop]
        for channel in repaired[:, start:stop]:
            channel[where] = fill_missing(np.where(where, np.nan, channel))[where]
    return repaired
