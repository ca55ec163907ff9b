"""FIF: continuous, in one part or several; epoched; or averaged."""

import gzip
import os
import re
import struct
import warnings
from collections.abc import Iterator
from itertools import count
from pathlib import Path, PureWindowsPath

import mne
import numpy as np
from mne.io.constants import FIFF

from cohort.errors import DataError, listed
from cohort.io.files.folders import named_beside
from cohort.io.files.text import decode_bytewise
from cohort.io.formats.epoched import run_of_averages
from cohort.io.formats.through_mne import (
    channels_from,
    check_complete,
    describe,
    run_from_epochs,
    run_from_raw,
)
from cohort.io.run import Run
from cohort.io.settings import ReadOptions
from cohort.notes import warning

_TAG = struct.Struct(">iiii")
"""The kind, type and size of a piece of a FIF file, and where the next begins."""


def later_parts(path: Path) -> list[Path]:
    """The files that continue a recording which was split at 2 GB."""
    parts = []
    for name in _following_names(path):
        if not path.with_name(name).exists():
            break
        parts.append(path.with_name(name))
    return parts


def _following_names(path: Path) -> Iterator[str]:
    if in_bids := re.fullmatch(r"(.*_split-)([0-9]+)(.*)", path.name):
        start, own, end = in_bids.groups()
        return (f"{start}{number:02}{end}" for number in count(int(own) + 1))
    numbered = re.fullmatch(r"(.*)-([0-9]+)(\.fif)", path.name)
    if numbered and FIFF.FIFFV_ROLE_PREV_FILE in _references(path, before_samples=True):
        start, own, end = numbered.groups()
        return (f"{start}-{number}{end}" for number in count(int(own) + 1))
    start, end = path.stem, path.suffix
    # MNE continues x.fif.gz in x.fif-1.gz, and other programs in x-1.fif.gz.
    if end.lower() == ".gz" and not path.with_name(f"{start}-1{end}").exists():
        start, end = Path(start).stem, Path(start).suffix + end
    return (f"{start}-{number}{end}" for number in count(1))


def holds_averages(path: Path, options: ReadOptions) -> bool:
    if path.name.lower().removesuffix(".gz").endswith(("-ave.fif", "_ave.fif")):
        return True
    return path.is_file() and bool(mne.read_evokeds(path, proj=False, verbose="critical"))


def open_fif(path: Path, options: ReadOptions) -> Run:
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            run = _of_any_kind(path)
        except (ValueError, OSError):
            _check_next_parts(path)
            raise
        finally:
            if any(re.search("Invalid tag|FIF tag dir", str(item.message)) for item in caught):
                raise DataError("it is truncated: it ends within a block. Copy it again.")
    _note_earlier_part(run, path)
    return run


def _of_any_kind(path: Path) -> Run:
    try:
        return _continuous(path)
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
    try:
        epochs = mne.read_epochs(path, proj=False, preload=False)
    except ValueError:
        return _averaged(path)
    return run_from_epochs(epochs)


def _continuous(path: Path) -> Run:
    raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
    expected = {file.resolve() for file in (path, *later_parts(path))}
    if strays := [file.name for file in raw.filenames if file.resolve() not in expected]:
        raise DataError(
            f"it continues in {listed(strays)}, which is not named after it. Give the parts their "
            "first names back, or load and save the recording with MNE."
        )
    run = run_from_raw(raw)
    check_complete(run)
    if unread := sorted(expected - {file.resolve() for file in raw.filenames}):
        run.notes.append(
            f"Not read: {listed(file.name for file in unread)}, named like a later part of this "
            "file without being one. If it is a recording of its own, rename it."
        )
    if waiting := [item["desc"] for item in raw.info["projs"] if not item["active"]]:
        run.notes.append(f"The file's projectors are not applied: {listed(waiting, 4)}.")
    if raw.info.get("maxshield"):
        run.notes.append("The MEG was recorded with active shielding and needs Maxwell filtering.")
    return run


def _averaged(path: Path) -> Run:
    try:
        stored = mne.read_evokeds(path, proj=False)
    except ValueError as error:
        raise DataError(
            f"it holds no recording, epochs or averages ({error}). Leave it out of the pattern."
        ) from error
    averages = [each for each in stored if each.kind == "average"]
    if not averages:
        raise DataError("it holds standard errors but no averages. Leave it out of the pattern.")
    first = averages[0]
    if not all(np.array_equal(each.times, first.times) for each in averages):
        extents = (f"{each.comment} {each.tmin:g} to {each.tmax:g} s" for each in averages)
        raise DataError(
            f"its averages differ in their times: {listed(extents, 6)}. Crop them alike, or save "
            "them in separate files."
        )
    run = run_of_averages(
        np.stack([each.data for each in averages]),
        first.info["sfreq"],
        first.tmin,
        channels_from(first.info),
        names=[each.comment or "" for each in averages],
        n_trials=[each.nave for each in averages],
    )
    describe(run, first.info)
    if first.baseline is not None:
        run.attrs["baseline"] = [float(edge) for edge in first.baseline]
    if waiting := [item["desc"] for item in first.info["projs"] if not item["active"]]:
        run.notes.append(
            warning(
                f"The file's projectors are not applied: {listed(waiting, 4)}. MNE would apply "
                "them on reading; to do the same, save the averages after apply_proj()."
            )
        )
    return run


def _check_next_parts(path: Path) -> None:
    """Name the part that is missing, where MNE's failure would put the blame on this file."""
    parts = [path, *later_parts(path)]
    following = _references(parts[-1]).get(FIFF.FIFFV_ROLE_NEXT_FILE)
    if following and named_beside(path, following) is None:
        raise DataError(
            f"it was saved in several parts, and the part {following} is missing. Put it beside "
            "this file, under that name."
        )


def _note_earlier_part(run: Run, path: Path) -> None:
    earlier = _references(path, before_samples=True).get(FIFF.FIFFV_ROLE_PREV_FILE)
    # Parts of epochs do not refer back, so only their name tells.
    if earlier is None and not re.search(r"[-_]epo-[0-9]+\.fif", path.name):
        return
    # Under BIDS's names, the first part is renamed after the second has recorded its name.
    if earlier is None or "_split-" in path.name:
        earlier = "the first part"
    run.notes.append(
        warning(
            f"{path.name} is only a later part of a split recording, and is read without what "
            f"came before ({earlier}). Put the first part beside it and let "
            "the pattern fit that, or leave the recording out with `exclude`."
        )
    )


def _references(path: Path, before_samples: bool = False) -> dict[int, str]:
    """The names of the previous and the next part that a file states, by their roles."""
    names, role = {}, None
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        while len(head := file.read(_TAG.size)) == _TAG.size:
            kind, _, size, _ = _TAG.unpack(head)
            at_samples = kind in (FIFF.FIFF_DATA_BUFFER, FIFF.FIFF_EPOCH)
            if kind <= 0 or size < 0 or (before_samples and at_samples):
                break
            if kind == FIFF.FIFF_REF_ROLE:
                role = int.from_bytes(file.read(size), "big")
            elif kind == FIFF.FIFF_REF_FILE_NAME and role is not None:
                names[role] = PureWindowsPath(decode_bytewise(file.read(size))).name
                role = None
            else:
                file.seek(size, os.SEEK_CUR)
    return names
