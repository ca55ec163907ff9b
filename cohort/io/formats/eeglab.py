"""EEGLAB datasets, continuous or epoched, in MATLAB's formats 5 and 7.3.

MNE's readers drop the events' own fields and merge the labels within an epoch, so the structure
is taken from pymatreader.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.events.marks import EEGLAB_BOUNDARY, MARKED_CHANNELS, is_mark
from cohort.io.files.folders import named_beside, names_ending, sibling
from cohort.io.formats.eeglab_structures import (
    MICROVOLT,
    Record,
    channels_and_positions,
    load_structure,
    number_in,
    records_in,
    text_in,
    value_in,
)
from cohort.io.formats.epoched import mark_epochs
from cohort.io.run import Run, event_table
from cohort.io.settings import ReadOptions
from cohort.limits import check_size
from cohort.schema import BAD
from cohort.wording import counted

_BOOKKEEPING = {"type", "latency", "duration", "urevent", "epoch", "bvtime", "bvmknum", "visible"}
_FIELDS = (
    "EEG",
    "data",
    "nbchan",
    "pnts",
    "trials",
    "srate",
    "xmin",
    "chanlocs",
    "chaninfo",
    "event",
    "reject",
)


def sample_file(path: Path) -> Path | None:
    """The ``.fdt`` file, if the dataset may have one."""
    own = sibling(path, ".fdt")
    if own is not None or not names_ending(path.parent, ".fdt"):
        return own
    named = load_structure(path, ("EEG", "data")).get("data")
    if isinstance(named, str):
        return named_beside(path, named)
    return None


def open_eeglab(path: Path, options: ReadOptions) -> Run:
    eeg = load_structure(path, _FIELDS)
    if not {"data", "nbchan", "pnts", "srate"} <= eeg.keys():
        raise DataError(
            "it is a MATLAB file, but not one EEGLAB dataset. Save it with pop_saveset."
        )
    n_channels, length, sfreq = int(eeg["nbchan"]), int(eeg["pnts"]), float(eeg["srate"])
    n_epochs = int(eeg.get("trials", 1))
    check_size(n_channels, sfreq, length * n_epochs)
    samples = _samples(path, eeg.pop("data"), n_channels, length * n_epochs)

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        data = np.empty((len(picks), stop - start), dtype=np.float32)
        for first in range(start, stop, 8192):
            block = samples[first : min(first + 8192, stop), list(picks)]
            data[:, first - start : first - start + len(block)] = block.T.astype(float) * MICROVOLT
        return data

    channels, positions = channels_and_positions(eeg, n_channels)
    run = Run(sfreq, length * n_epochs, channels, read, positions=positions)
    names = list(channels["name"])
    records = _once_per_value(records_in(eeg.get("event")), options.event_column, run.notes)
    run.events = _events(records, sfreq, names)
    if n_epochs > 1:
        tmin = round(float(eeg["xmin"]) * sfreq) / sfreq
        run.events = _epoch_events(run.events, n_epochs, length, tmin, sfreq)
        mark_epochs(run, n_epochs, tmin)
        _mark_rejected(run, eeg.get("reject"), n_epochs)
    return run


def _samples(path: Path, data: Any, n_channels: int, n_samples: int) -> NDArray[np.floating]:
    """Time x channel, in microvolts."""
    if not isinstance(data, str):
        if np.size(data) != n_channels * n_samples:
            raise DataError("its data do not have the size that it states. Save it again.")
        return np.reshape(data, (n_channels, n_samples), order="F").T
    if data.lower().endswith(".dat"):
        raise DataError("its samples are in EEGLAB's old .dat format. Save it again with EEGLAB.")
    file = sibling(path, ".fdt") or named_beside(path, data)
    if file is None or not file.is_file():
        raise DataError(f"its data file {path.stem}.fdt is missing. Put it beside the .set file.")
    size, expected = file.stat().st_size, 4 * n_channels * n_samples
    if size != expected:
        problem = "belongs to another dataset"
        if size < expected:
            problem = "is truncated"
        raise DataError(
            f"its data file {file.name} {problem}: it has {size:,} bytes and should have "
            f"{expected:,}. Copy it again."
        )
    return np.memmap(file, "<f4", "r", shape=(n_samples, n_channels))


def _once_per_value(records: list[Record], field: str | None, notes: list[str]) -> list[Record]:
    """Repeat an event for each of its values in the field of labels, as for ERPLAB's bins."""
    repeated, n_several = [], 0
    for item in records:
        values = item.get(field or "")
        if field and isinstance(values, list | np.ndarray) and len(values) > 1:
            repeated += [item | {field: value} for value in values]
            n_several += 1
        else:
            repeated.append(item)
    if n_several:
        notes.append(
            f"Each value of {field} counts for {counted(n_several, 'event')} with several."
        )
    return repeated


def _label(item: Record) -> str:
    """An import from BrainVision keeps the marker's type, which may be a mark's, in ``code``."""
    label, code = text_in(item.get("type")), text_in(item.get("code"))
    if label == EEGLAB_BOUNDARY:
        return "boundary"
    if is_mark(code) and not is_mark(label):
        return code
    return label


def _events(records: list[Record], sfreq: float, names: list[str]) -> pd.DataFrame:
    events = event_table(
        [(number_in(item.get("latency")) - 1) / sfreq for item in records],  # they count from 1
        [number_in(item.get("duration")) / sfreq for item in records],
        map(_label, records),
    )
    if not records:
        return events
    for name in records[0]:
        values = [value_in(item.get(name)) for item in records]
        if name in _BOOKKEEPING or all(value is None for value in values):
            continue
        column = name
        if name in events:
            column = f"{name}_in_file"
        if any(isinstance(value, str) for value in values):
            events[column] = list(map(text_in, values))
        else:
            events[column] = list(map(number_in, values))
    by_number = {str(number): (name,) for number, name in enumerate(names, 1)}
    about = [by_number.get(text_in(item.get("channel")), ()) for item in records]
    if any(about):
        events[MARKED_CHANNELS] = about
    return events


def _mark_rejected(run: Run, reject: Any, n_epochs: int) -> None:
    """ERPLAB leaves the epochs that it rejects in the dataset, and only marks them."""
    if not isinstance(reject, dict):
        return
    marks = np.ravel(reject.get("rejmanual", []))
    if len(marks) != n_epochs or not marks.any():
        return
    seconds = run.duration / n_epochs
    starts = np.flatnonzero(marks) * seconds
    run.spans += [(start, start + seconds, BAD, "rejected in the file") for start in starts]
    run.notes.append(
        f"Marked {counted(len(starts), 'epoch')} as bad that the file marks as rejected."
    )


def _epoch_events(
    events: pd.DataFrame, n_epochs: int, length: int, tmin: float, sfreq: float
) -> pd.DataFrame:
    """Put the time-locking events at zero exactly, and leave out their copies in other epochs."""
    zeros = np.arange(n_epochs) * length / sfreq - tmin
    if events.empty:
        return event_table(zeros, 0.0, ["epoch"] * n_epochs)
    nearest = np.rint((events["onset"].fillna(-1) + tmin) * sfreq / length).clip(0, n_epochs - 1)
    zero = zeros[nearest.astype(int)]
    distance = (events["onset"] - zero).abs() * sfreq
    locking = (distance <= 1) & (distance <= distance.groupby(nearest).transform("min") + 1e-6)
    events = events.assign(onset=events["onset"].where(~locking, zero))
    return events[locking | ~events["label"].isin(events["label"][locking])]
