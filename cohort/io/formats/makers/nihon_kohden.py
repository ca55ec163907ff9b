"""Nihon Kohden: the samples in ``.eeg``, the channels' names in ``.21e``, events in ``.log``."""

import weakref
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from numpy.typing import NDArray

from cohort.io.channels.names import is_electrode
from cohort.io.files.folders import siblings
from cohort.io.files.text import decode_bytewise
from cohort.io.formats.through_mne import check_complete, run_from_raw
from cohort.io.run import Run
from cohort.io.settings import ReadOptions
from cohort.notes import warning


def companions(path: Path) -> list[Path]:
    return siblings(path, ".21e", ".log", ".pnt")


def open_nihon_kohden(path: Path, options: ReadOptions) -> Run:
    files = companions(path)
    if all(file.with_suffix(file.suffix.upper()).exists() for file in files):
        run = _open(path)
    else:
        run = _open_by_links(path, files)
    endings = {file.suffix.lower() for file in files}
    if ".21e" not in endings:
        run.notes.append(
            warning(
                "Its .21E file is missing, so the channels have Nihon Kohden's default names. "
                "Put that file beside it, or correct the names with `rename`."
            )
        )
    if ".log" not in endings:
        run.notes.append("Its .LOG file is missing, so the recording has no events.")
    return run


def _open(path: Path) -> Run:
    # Latin-1 decodes every event's text. MNE drops an event that it cannot decode.
    raw = mne.io.read_raw_nihon(path, encoding="latin-1")
    run = run_from_raw(raw, scale=1e-6)
    run.events["label"] = run.events["label"].map(_event_text)
    # MNE takes every name with a Z, such as CZ, for no EEG.
    electrodes = [index for index in run.of_type("misc") if is_electrode(raw.ch_names[index])]
    run.channels.loc[electrodes, ["type", "unit", "scale"]] = ["eeg", "V", 1e-6]
    # The marks are analogue voltages and hold no codes.
    run.trigger_bits = 0
    joins = run.events["onset"][run.events["label"] == "EDGE boundary"]
    _read_block_by_block(run, np.ceil(joins * run.sfreq).astype(int).tolist())
    check_complete(run)
    return run


def _event_text(label: str) -> str:
    return decode_bytewise(label.encode("latin-1")).replace("\0", "").strip()


def _open_by_links(path: Path, files: list[Path]) -> Run:
    """MNE finds the names and the events only under endings in upper case."""
    folder = TemporaryDirectory()
    for file in (path, *files):
        Path(folder.name, f"linked{file.suffix.upper()}").symlink_to(file.absolute())
    run = _open(Path(folder.name, "linked.EEG"))
    # The links must last for as long as anything can read through them.
    weakref.finalize(run.read, folder.cleanup)
    return run


def _read_block_by_block(run: Run, block_starts: list[int]) -> None:
    """MNE misplaces samples when a part of one block is read together with the next."""
    read_within = run.read

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        edges = [start, *(edge for edge in block_starts if start < edge < stop), stop]
        parts = [read_within(picks, first, last) for first, last in pairwise(edges)]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts, axis=1)

    run.read = read
