"""Walks recorded as XDF: EEG, motion, eyes and heart on four clocks, with known events."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohort.errors import DataError
from cohort.simulate import head
from cohort.simulate.head import Array
from cohort.simulate.recording import Recording, simulate_recording
from cohort.simulate.study import reserve_folder
from cohort.simulate.walker import FEET, Walker, bumps, ecg, make_walker
from cohort.simulate.xdf import Stream, write_xdf

MISSING = -999.0
"""What the motion tracker sends for a body that it has lost."""
_RECORDER_START = 5000.0  # seconds on the recorder's clock at the EEG's first sample
# The response to a heel strike.
_RESPONSE_PEAK = 0.12  # seconds
_RESPONSE_WIDTH = 0.025  # seconds, as an SD
_RESPONSE_SIZE = -8e-6  # volts
_RESPONSE_PLACE = np.array([0.0, -0.02, 0.055])  # MNI, metres: the legs' sensorimotor cortex
_BLINK = 0.15  # seconds


@dataclass(frozen=True, eq=False, repr=False)
class Walk:
    """A simulated walk and all that was planted in it. Times are seconds of the EEG's samples.

    Attributes
    ----------
    path : Path
        The XDF file.
    events : DataFrame
        ``onset`` and ``label``: ``heel_strike_left``, ``toe_off_left`` and the same on the right,
        ``blink`` (its middle), ``heartbeat``, and the markers ``standard`` and ``target``.
    eeg : Recording
        The EEG without the response to the steps.
    response : array, shape (channel,)
        Volts at the peak of the response, 120 ms after each heel strike.
    walker : Walker
        ``walker.pose(body, times)`` is the true position and quaternion of ``left``, ``right``
        or ``head``; ``walker.speed`` is in metres per second.
    dropouts : dict of (start, stop)
        Seconds, by stream name.

    Examples
    --------
    >>> from cohort.simulate import simulate_walk
    >>> walk = simulate_walk("walk.xdf", duration=10, n_channels=19)
    >>> walk.dropouts
    {'Motion': (4.0, 6.0)}
    >>> position, quaternion = walk.walker.pose("head", walk.onsets("heel_strike_left")[:3])
    >>> position[:, 2].round(2)
    array([1.68, 1.68, 1.68])
    """

    path: Path
    events: pd.DataFrame
    eeg: Recording
    response: Array
    walker: Walker
    dropouts: dict[str, tuple[float, float]]

    def onsets(self, label: str) -> Array:
        """When the events with one label happened.

        Parameters
        ----------
        label : str
            One of the labels in ``events``.

        Returns
        -------
        array, shape (event,)
            Seconds from the EEG's first sample, rising. It is empty for any other label.

        Examples
        --------
        >>> import numpy as np
        >>> from cohort.simulate import simulate_walk
        >>> walk = simulate_walk("walk.xdf", duration=10, n_channels=19)
        >>> stride_time = np.diff(walk.onsets("heel_strike_left")).mean()
        >>> bool(0.9 < stride_time < 1.3)
        True
        """
        return self.events["onset"][self.events["label"] == label].to_numpy()


def simulate_walk(
    path: str | Path,
    *,
    treadmill: bool = False,
    jitter: float = 0.002,
    clock_drift: float = 50e-6,
    dropouts: dict[str, tuple[float, float]] | None = None,
    **eeg_settings: Any,
) -> Walk:
    """Write one walk as an XDF file.

    Its streams are ``EEG``, ``Markers``, ``Motion`` (both feet and the head, at an irregular rate
    of about 90 Hz), ``Eyes`` (120 Hz) and ``ECG`` (200 Hz).

    Parameters
    ----------
    path : str or Path
        The file to write. One of that name is overwritten.
    treadmill : bool
        By default the person walks in a wide circle.
    jitter : float
        The SD of the time stamps of the evenly sampled streams, in seconds.
    clock_drift : float
        How much faster or slower than the recorder's each stream's clock runs, as a share.
    dropouts : dict of (start, stop), optional
        Seconds, by stream name. By default, 2 s of ``Motion``.
    **eeg_settings
        As for :func:`simulate_recording`; ``duration``, ``seed`` and ``subject`` apply to all.

    Returns
    -------
    Walk
        The file's path, and the true events, EEG and motion.

    Examples
    --------
    >>> from cohort.simulate import simulate_walk
    >>> walk = simulate_walk("walk.xdf", treadmill=True, duration=10, n_channels=19)
    >>> walk.path.exists(), walk.eeg
    (True, <Recording: 19 channels, 10 s at 250 Hz>)
    """
    eeg = simulate_recording(**eeg_settings)
    times = np.arange(eeg.data.shape[1]) / eeg.sfreq
    duration = times.size / eeg.sfreq
    entropy = [eeg_settings.get(name, 1) for name in ("subject", "run")]
    rng = np.random.default_rng([eeg_settings.get("seed", 0), *entropy, 7])
    if dropouts is None:
        dropouts = {"Motion": (0.4 * duration, 0.4 * duration + 2)}
    walker = make_walker(rng, duration, treadmill)
    intervals = rng.uniform(0.6, 0.7) + 0.02 * rng.standard_normal(int(2 * duration) + 4)
    beats = np.cumsum(intervals) - 1
    place = _RESPONSE_PLACE[None]
    scalp_map = head.brain_maps(head.electrodes(eeg.channels), place, head.outward(place))
    response = _RESPONSE_SIZE * head.unit_peak(scalp_map)[:, 0]

    def record(
        name: str, kind: str, rate: float, at: Array, values: Array, channels: list, noise: float
    ) -> Stream:
        """Stamp samples by a clock of their own, and let the recorder measure that clock."""
        start, drift = rng.uniform(100, 9000), clock_drift * rng.choice([-1, 1])
        first, last = dropouts.get(name, (0, 0))
        kept = (at < first) | (at >= last)
        stamps = start + at[kept] * (1 + drift) + noise * rng.standard_normal(kept.sum())
        checks = np.arange(0, duration + 5, 5.0)  # the recorder asks every 5 s
        own = start + checks * (1 + drift)
        offsets = _RECORDER_START + checks - own + 1e-4 * rng.standard_normal(checks.size)
        offsets += 0.02 * (rng.random(checks.size) < 0.02)  # a slow reply now and then
        values = values[kept]
        if values.dtype.kind != "O":
            values = values.astype(np.float32)
        return Stream(name, kind, rate, values, stamps, channels, np.column_stack([own, offsets]))

    evoked = np.outer(response, bumps(times, walker.strikes + _RESPONSE_PEAK, _RESPONSE_WIDTH))
    electrodes = [{"label": name, "type": "EEG", "unit": "microvolts"} for name in eeg.channels]
    markers = eeg.events["label"].to_numpy(object)[:, None]
    # Devices start at their own moments, and run a little off their nominal rates.
    heart_times = np.arange(-0.3, duration + 0.3, 1 / 200.02)
    heart = 1e3 * ecg(heart_times, beats) + 0.02 * rng.standard_normal(heart_times.size)
    lead = [{"label": "ECG", "type": "ECG", "unit": "millivolts"}]
    streams = [
        record("EEG", "EEG", eeg.sfreq, times, 1e6 * (eeg.data + evoked).T, electrodes, jitter),
        record("Markers", "Markers", 0, eeg.events["onset"].to_numpy(), markers, [], 0),
        record("Motion", "MoCap", 90, *_motion(rng, walker, duration), 0),
        record("Eyes", "Gaze", 120, *_eyes(rng, eeg.blink_times, duration), jitter),
        record("ECG", "ECG", 200, heart_times, heart[:, None], lead, jitter),
    ]
    if unknown := set(dropouts) - {stream.name for stream in streams}:
        raise DataError(f"dropouts: there is no stream {unknown.pop()!r}; see simulate_walk's help")
    write_xdf(Path(path), streams)

    planted = {"blink": eeg.blink_times, "heartbeat": beats}
    for foot in FEET:
        planted[f"heel_strike_{foot}"] = walker.heel_strikes(foot)
        planted[f"toe_off_{foot}"] = walker.toe_offs(foot)
    tables = [pd.DataFrame({"onset": at, "label": label}) for label, at in planted.items()]
    events = pd.concat([*tables, eeg.events[["onset", "label"]]]).sort_values("onset")
    events = events[events["onset"].between(0, times[-1])].reset_index(drop=True)
    return Walk(Path(path), events, eeg, response, walker, dropouts)


def simulate_walking_study(folder: str | Path, n_subjects: int = 4, **settings: Any) -> list[Walk]:
    """Write ``sub-01_task-walk.xdf`` and so on, and ``participants.tsv``.

    Parameters
    ----------
    folder : str or Path
        Made if need be. Files of an earlier simulation are overwritten, and no others.
    n_subjects : int
        Each has one walk.
    **settings
        As for :func:`simulate_walk`, but for ``subject``.

    Returns
    -------
    list of Walk
        One for each subject, in order.

    Raises
    ------
    DataError
        If the folder holds a study that is not simulated.

    Examples
    --------
    >>> from cohort.simulate import simulate_walking_study
    >>> walks = simulate_walking_study("walks", 2, duration=10, n_channels=19)
    >>> [walk.path.name for walk in walks]
    ['sub-01_task-walk.xdf', 'sub-02_task-walk.xdf']
    """
    reserve_folder(Path(folder))
    names = [f"sub-{subject:02d}" for subject in range(1, n_subjects + 1)]
    walks = [
        simulate_walk(Path(folder, f"{name}_task-walk.xdf"), subject=subject, **settings)
        for subject, name in enumerate(names, 1)
    ]
    ages = np.random.default_rng(settings.get("seed", 0)).integers(20, 70, n_subjects)
    table = pd.DataFrame({"participant_id": names, "age": ages})
    table.to_csv(Path(folder, "participants.tsv"), sep="\t", index=False)
    return walks


def _motion(rng: np.random.Generator, walker: Walker, duration: float) -> tuple[Array, Array, list]:
    """Frames come as a rendering loop delivers them: unevenly, and slower as time goes on."""
    n_frames = int(100 * (duration + 1))
    intervals = rng.uniform(0.6, 1.4, n_frames) * np.linspace(1 / 90, 1 / 88, n_frames)
    times = np.cumsum(intervals) - 0.5
    times = times[times < duration + 0.5]
    columns, channels = [], []
    for body in (*FEET, "head"):
        position, quaternion = walker.pose(body, times)
        pose = np.column_stack([position + 2e-4 * rng.standard_normal(position.shape), quaternion])
        for first in rng.integers(0, times.size, int(duration / 30)):
            pose[first : first + 4] = MISSING  # the tracker loses each body about twice a minute
        columns.append(pose)
        name = body
        if body in FEET:
            name = f"{body}_foot"
        channels += [
            {"label": f"{name}_{axis}", "type": f"Position{axis.upper()}", "unit": "meters"}
            for axis in "xyz"
        ]
        channels += [{"label": f"{name}_quat_{axis}"} for axis in "xyzw"]
    return times, np.column_stack(columns), channels


def _eyes(rng: np.random.Generator, blinks: Array, duration: float) -> tuple[Array, Array, list]:
    """Times, values (sample, 3) and channels of a tracker that gives no gaze during a blink."""
    times = np.arange(-0.2, duration + 0.2, 1 / 119.98)
    fixation = np.cumsum(rng.random(times.size) < 0.02)  # each sample's; they last about 0.4 s
    gaze = rng.normal([640, 512], [150, 90], (fixation[-1] + 1, 2))[fixation]
    gaze += rng.standard_normal(gaze.shape)
    pupil = 3.5 + 0.2 * np.sin(0.3 * times) + 0.02 * rng.standard_normal(times.size)
    closed = bumps(times, blinks, _BLINK / 2) > np.exp(-0.5)  # within one SD of a peak
    gaze[closed], pupil[closed] = np.nan, 0.0
    channels = [
        {"label": "gaze_x", "type": "ScreenX", "unit": "pixels"},
        {"label": "gaze_y", "type": "ScreenY", "unit": "pixels"},
        {"label": "pupil", "type": "Diameter", "unit": "mm"},
    ]
    return times, np.column_stack([gaze, pupil]), channels
