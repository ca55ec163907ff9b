"""One simulated recording, with its truth."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from cohort.simulate import artifacts, brain, head
from cohort.simulate.head import Array
from cohort.simulate.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """A simulated recording and all that was planted in it.

    Potentials are in volts against infinity: give the truth the same reference as the data
    before comparing them.

    Attributes
    ----------
    data, clean : array, shape (channel, time)
        With and without artifacts. Both hold the amplifier's noise.
    sfreq : float
        Sampling rate in Hz.
    channels : list of str
        Names of the 10-5 system.
    positions : array, shape (channel, 3)
        MNE's head frame, metres.
    events : DataFrame
        ``onset`` in seconds, ``sample``, and ``label``: ``standard`` or ``target``.
    erp : dict of array, shape (channel, time)
        Each label's mean response.
    erp_times : array, shape (time,)
        The times of that response, from 0 to 1 s.
    sources : DataFrame
        By name: ``kind`` (brain, eye, muscle or line_noise), the position in metres as MNI
        ``x y z`` and as ``head_x head_y head_z``, and the MNI orientation ``dx dy dz``.
    maps : array, shape (channel, source)
        In the order of ``sources``. A map's largest absolute value is one.
    activity : array, shape (source, time)
        Volts at each source's strongest channel.
    bad_channels : dict of str
        ``noisy`` or ``popping``, by name.
    bad_spans : array, shape (span, 2)
        Start and stop in seconds.
    blink_times : array, shape (blink,)
        The peaks, in seconds.

    Examples
    --------
    >>> from cohort.simulate import simulate_recording
    >>> recording = simulate_recording(duration=10, bad_channels=["T7", "O2"])
    >>> recording.bad_channels
    {'T7': 'noisy', 'O2': 'popping'}
    >>> recording.channels[recording.blink_map.argmax()] in ("Fp1", "Fp2")
    True
    """

    data: Array
    clean: Array
    sfreq: float
    channels: list[str]
    positions: Array
    events: pd.DataFrame
    erp: dict[str, Array]
    erp_times: Array
    sources: pd.DataFrame
    maps: Array
    activity: Array
    bad_channels: dict[str, str]
    bad_spans: Array
    blink_times: Array

    @property
    def blink_map(self) -> Array:
        """The blink's column of ``maps``, shape (channel,); zero without blinks."""
        return self.maps[:, self.sources.index == "blink"].sum(axis=1)

    def to_mne(self) -> mne.io.RawArray:
        """The data with their positions and events, and with no hint of what is bad.

        Returns
        -------
        mne.io.RawArray
            A copy of ``data``, in volts. The events are its annotations.

        Examples
        --------
        >>> from cohort.simulate import simulate_recording
        >>> raw = simulate_recording(duration=10).to_mne()
        >>> raw.get_data().shape, raw.info["bads"]
        ((32, 2500), [])
        """
        info = mne.create_info(self.channels, self.sfreq, "eeg")
        raw = mne.io.RawArray(self.data.copy(), info, verbose="error")
        raw.set_montage(head.standard_montage(), verbose="error")
        labels = list(self.events["label"])
        return raw.set_annotations(mne.Annotations(self.events["onset"].to_numpy(), 0.0, labels))

    def __repr__(self) -> str:
        seconds = self.data.shape[1] / self.sfreq
        return f"<Recording: {len(self.channels)} channels, {seconds:g} s at {self.sfreq:g} Hz>"


def simulate_recording(**settings: Any) -> Recording:
    """Simulate an oddball recording in memory.

    Switching one ingredient leaves the others as they were, sample for sample.

    Parameters
    ----------
    duration, sfreq : float, default 120 s and 250 Hz
    n_channels : {19, 32, 64, 128}, default 32
        The size of a usual cap.
    channels : list of str, optional
        Names of the 10-5 system, in place of ``n_channels``.
    seed, subject, run : int, default 0, 1 and 1
        Runs of one subject share their sources and bad channels.
    n_sources : int, optional
        Ongoing sources at random places: by default half the channels, and at most 30.
    dipoles : list of Dipole
        Further sources, named ``dipole_1`` and so on.
    erp : bool, default True
        An N1 at 100 ms and a P3 at 350 ms after each event.
    effect : float, default 8e-6
        The mean over subjects of the P3's target minus standard, in volts at its strongest channel.
    variability : float, default 0.25
        The relative SD of amplitudes between subjects. Latencies and positions vary with it.
    alpha : bool, default True
        Two occipital rhythms near 10 Hz.
    alpha_change : float, default -0.5
        The relative change in the alpha sources' amplitude, 0.3 to 0.7 s after a target.
    blinks, eye_movements, muscle, drift : bool, default True
        Whether each of these artifacts is there.
    line_noise : float or None, default 50 Hz
        Left out at or above the Nyquist frequency, as an amplifier would filter it out.
    bad_channels : int or list of str, default 2
        How many, or which. They are noisy and popping by turns.
    bad_segments : int or list of {"movement", "jolt"}, default 2
        A number means movements, which last 1 s; a jolt lasts 0.2 s. Fewer are planted if the
        recording has no room for them.

    Returns
    -------
    Recording
        ``data``, shape (channel, time) in volts, and all that was planted in it.

    Raises
    ------
    DataError
        If a value is out of range, or a channel is unknown.
    TypeError
        If a setting is unknown.

    Examples
    --------
    >>> from cohort.simulate import simulate_recording
    >>> recording = simulate_recording(duration=20, n_channels=19, effect=5e-6, variability=0)
    >>> recording
    <Recording: 19 channels, 20 s at 250 Hz>
    >>> difference = recording.erp["target"] - recording.erp["standard"]
    >>> print(f"{difference.max() * 1e6:.1f} µV")
    5.0 µV
    """
    return simulate(Settings.from_keywords(settings))


def simulate(settings: Settings) -> Recording:
    sensors = head.electrodes(settings.names)
    events, times = brain.oddball_events(settings), brain.response_times(settings)
    sources = brain.ongoing_sources(settings, sensors)
    if settings.alpha:
        sources += brain.alpha_sources(settings, sensors, events)
    erp = {label: np.zeros((len(sensors), len(times))) for label in brain.CONDITIONS}
    if settings.erp:
        evoked, erp = brain.evoked_sources(settings, sensors, events)
        sources += evoked
    n_brain = len(sources)

    blink_times = np.zeros(0)
    if settings.blinks:
        blink, blink_times = artifacts.blinks(settings, sensors)
        sources.append(blink)
    if settings.eye_movements:
        sources.append(artifacts.eye_movements(settings, sensors))
    if settings.muscle:
        sources += artifacts.muscles(settings, sensors)
    if settings.line_noise and settings.line_noise < settings.sfreq / 2:
        sources.append(artifacts.line_noise(settings, settings.line_noise))

    maps = np.reshape([source.map for source in sources], (-1, len(sensors))).T
    activity = np.reshape([source.activity for source in sources], (-1, settings.n_samples))
    clean = brain.background(settings, sensors)
    clean += maps[:, :n_brain] @ activity[:n_brain]
    data = maps[:, n_brain:] @ activity[n_brain:]
    data += clean
    if settings.drift:
        artifacts.add_drift(data, settings)
    bad_channels = artifacts.add_bad_channels(data, settings)
    bad_spans = artifacts.add_bad_segments(data, settings)
    return Recording(
        data=data,
        clean=clean,
        sfreq=float(settings.sfreq),
        channels=list(settings.names),
        positions=head.to_head_frame(sensors),
        events=events,
        erp=erp,
        erp_times=times,
        sources=_source_table(sources),
        maps=maps,
        activity=activity,
        bad_channels=bad_channels,
        bad_spans=bad_spans,
        blink_times=blink_times,
    )


def _source_table(sources: list[brain.Source]) -> pd.DataFrame:
    rows = [
        (source.kind, *source.position, *head.to_head_frame(source.position), *source.orientation)
        for source in sources
    ]
    columns = ["kind", "x", "y", "z", "head_x", "head_y", "head_z", "dx", "dy", "dz"]
    return pd.DataFrame(rows, index=[source.name for source in sources], columns=columns)
