"""From one of MNE's Raw or Epochs objects to a ``Run``, whose length MNE may have wrong."""

import math
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.channels.electrode_files import positions_from
from cohort.io.events.marks import MARKED_CHANNELS
from cohort.io.formats.epoched import mark_epochs
from cohort.io.run import Positions, Run, channel_table, event_table
from cohort.notes import warning

_BLOCK_VALUES = 2**22
_COMPARED = 2000
"""Samples on each side of the stated end."""
_UNLIKE = 4.0
"""The factor in roughness from which values do not continue a signal."""
UNITS = {
    FIFF.FIFF_UNIT_V: "V",
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
    FIFF.FIFF_UNIT_V_M2: "V/m²",
    FIFF.FIFF_UNIT_S: "S",
    FIFF.FIFF_UNIT_CEL: "°C",
    FIFF.FIFF_UNIT_M: "m",
    FIFF.FIFF_UNIT_SEC: "s",
    FIFF.FIFF_UNIT_MOL: "mol",
    FIFF.FIFF_UNIT_RAD: "rad",
}
_FIDUCIALS = {
    FIFF.FIFFV_POINT_NASION: "nasion",
    FIFF.FIFFV_POINT_LPA: "lpa",
    FIFF.FIFFV_POINT_RPA: "rpa",
}


def run_from_raw(raw: mne.io.BaseRaw, scale: float = 1.0) -> Run:
    """``scale`` is what MNE multiplies the file's numbers by to get volts."""

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        data = np.empty((len(picks), stop - start), dtype=np.float32)
        step = _BLOCK_VALUES // len(raw.ch_names)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            data[:, first - start : last - start] = raw.get_data(list(picks), first, last)
        return data

    run = Run(raw.info["sfreq"], int(raw.n_times), channels_from(raw.info, scale), read)
    run.events = events_from(raw.annotations, raw.first_time)
    describe(run, raw.info)
    return run


def run_from_epochs(epochs: mne.BaseEpochs, scale: float = 1.0) -> Run:
    """The epochs end to end, each with its event."""
    length, sfreq = len(epochs.times), epochs.info["sfreq"]

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        first = start // length
        last = math.ceil(stop / length)
        data = np.empty((len(picks), last - first, length), dtype=np.float32)
        for index in range(first, last, 32):
            block = epochs.get_data(list(picks), item=slice(index, min(index + 32, last)))
            data[:, index - first : index - first + len(block)] = block.swapaxes(0, 1)
        return data.reshape(len(picks), -1)[:, start - first * length : stop - first * length]

    n_epochs = len(epochs.events)
    run = Run(sfreq, n_epochs * length, channels_from(epochs.info, scale), read)
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names.get(code, code) for code in epochs.events[:, 2]]
    run.events = event_table(np.arange(n_epochs) * length / sfreq - epochs.tmin, 0.0, labels)
    if isinstance(epochs.metadata, pd.DataFrame):
        columns = epochs.metadata.reset_index(drop=True)
        run.events = run.events.join(columns, rsuffix="_in_file")
    describe(run, epochs.info)
    mark_epochs(run, n_epochs, epochs.tmin)
    check_complete(run)
    return run


def check_complete(run: Run) -> None:
    """MNE opens most truncated files, and fails only when their end is asked for."""
    try:
        run.read([0], run.n_samples - 1, run.n_samples)
    except Exception as error:
        raise DataError(
            f"it is truncated: the end of the {run.duration:g} s that its header announces cannot "
            "be read. Copy it again."
        ) from error


def settle_surplus(run: Run, stated: int) -> None:
    """End the run where its header says, unless the header is what is wrong.

    Editing leaves both kinds of file: with a stale count, and with other bytes after the samples.
    """
    if not 1 < stated < run.n_samples:
        return
    found = (
        f"The header states {stated:,} samples, and the file has {run.n_samples - stated:,} extra"
    )
    if run.events["onset"].between((stated + 1) / run.sfreq, run.duration).any():
        run.notes.append(f"{found}. They are read, since events lie among them.")
        return
    before = _roughness(run, max(0, stated - _COMPARED), stated)
    after = _roughness(run, stated - 1, min(run.n_samples, stated + _COMPARED))
    if not before / _UNLIKE < after < before * _UNLIKE:
        run.notes.append(f"{found}. They are unlike the signal, and are left out.")
        run.n_samples = stated
    elif stated < run.n_samples / 2:
        run.notes.append(f"{found}. They are read, since they continue the signal.")
    else:
        run.notes.append(
            warning(
                f"{found}. They are left out, though they look like signal. If they belong to the "
                "recording, export it again."
            )
        )
        run.n_samples = stated


def _roughness(run: Run, start: int, stop: int) -> float:
    """The typical channel's mean step from one sample to the next."""
    data = run.read(range(len(run.channels)), start, stop).astype(float)
    return float(np.median(np.abs(np.diff(data)).mean(axis=1)))


def channels_from(info: mne.Info, scale: float = 1.0) -> pd.DataFrame:
    units = [UNITS.get(channel["unit"], "") for channel in info["chs"]]
    channels = channel_table(info["ch_names"], type=info.get_channel_types(), unit=units)
    channels.loc[channels["unit"] == "V", "scale"] = scale
    channels.loc[channels["name"].isin(info["bads"]), "fault"] = "marked bad in the file"
    return channels


def events_from(annotations: mne.Annotations, first_time: float) -> pd.DataFrame:
    """MNE counts onsets from the start of acquisition, which may lie before the first sample."""
    onsets = annotations.onset - first_time
    events = event_table(onsets, annotations.duration, annotations.description)
    if any(annotations.ch_names):
        events[MARKED_CHANNELS] = [tuple(names) for names in annotations.ch_names]
    extras = pd.DataFrame([dict(extra) for extra in annotations.extras], index=events.index)
    return events.join(extras.drop(columns=events.columns, errors="ignore"))


def describe(run: Run, info: mne.Info) -> None:
    """Take over the filters, the line frequency and the positions."""
    known: dict[str, Any] = {
        "highpass": info["highpass"],
        "lowpass": info["lowpass"],
        "line_frequency": info["line_freq"],
    }
    if not info["lowpass"] < info["sfreq"] / 2:  # MNE's way to say that there is none
        del known["lowpass"]
    run.attrs |= {name: float(value) for name, value in known.items() if value}
    eeg = [info["chs"][index] for index in run.of_type("eeg")]
    points = positions_from((channel["ch_name"], channel["loc"][:3]) for channel in eeg).points
    fiducials = {
        _FIDUCIALS[point["ident"]]: np.array(point["r"], dtype=float)
        for point in info["dig"] or ()
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL and point["ident"] in _FIDUCIALS
    }
    if points:
        run.positions = Positions(points, fiducials)
