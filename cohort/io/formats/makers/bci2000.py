"""BCI2000's ``.dat`` through MNE, with the names, gains and offsets that MNE leaves out."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.files.text import decode_bytewise
from cohort.io.formats.through_mne import run_from_raw
from cohort.io.run import Run, volts_per
from cohort.io.settings import ReadOptions


def open_bci2000(path: Path, options: ReadOptions) -> Run:
    header = _header(path)
    run = run_from_raw(mne.io.read_raw_bci2k(path, preload=True))
    signals = run.of_type("eeg")
    for index, name in zip(signals, _list(header, "ChannelNames"), strict=False):
        run.channels.loc[index, ["name", "source"]] = unquote(name)
    gains = _list(header, "SourceChGain")[: len(signals)]
    if len(gains) < len(signals):
        raise DataError("its header lacks a channel's gain (SourceChGain). Export it as EDF.")
    offsets = np.zeros((len(run.channels), 1), dtype=np.float32)
    for index, offset in zip(signals, _list(header, "SourceChOffset"), strict=False):
        offsets[index] = float(offset)
    read_steps = run.read

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        return read_steps(picks, start, stop) - offsets[list(picks)]

    run.read = read
    run.rescale(dict(zip(signals, map(_volts, gains), strict=True)))
    # `unit` speaks of the calibrated values, and channels of one unit are judged together.
    run.channels.loc[signals, "scale"] = 1e-6
    return run


def _header(path: Path) -> str:
    with path.open("rb") as file:
        length = re.search(rb"HeaderLen=\s*([0-9]+)", file.readline(1024))
        if length is None or int(length[1]) >= path.stat().st_size:
            raise DataError("it is truncated: it ends within its header. Copy it again.")
        file.seek(0)
        return decode_bytewise(file.read(int(length[1])))


def _list(header: str, name: str) -> list[str]:
    """A list parameter's values. Before them stands their number, or their labels in braces."""
    found = re.search(rf"\s{name}=[ \t]*(\{{[^}}]*\}}|[0-9]+)(.*)", header)
    if found is None:
        return []
    size, values = found.groups()
    if size.isdecimal():
        return values.split()[: int(size)]
    labels = size.strip("{}").split()
    return values.split()[: len(labels)]


def _volts(gain: str) -> float:
    """A gain without a unit is in microvolts, which BCI2000 otherwise writes as muV."""
    parts = re.fullmatch(r"([-+0-9.eE]+)(.*)", gain)
    if parts and (unit := volts_per(parts[2].replace("mu", "u") or "uV")):
        return float(parts[1]) * unit
    raise DataError(f"its gain {gain!r} is no voltage (SourceChGain). Export it as EDF.")
