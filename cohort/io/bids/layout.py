"""Where a BIDS dataset keeps its recordings and their sidecars."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from cohort.errors import DataError
from cohort.io.files.folders import files_below, names_ending
from cohort.io.files.text import read_text
from cohort.io.formats import is_recording

_MOST_PARTS = 100

FIELDS = {
    "sub": "subject",
    "ses": "session",
    "task": "task",
    "acq": "acquisition",
    "run": "run",
    "proc": "processing",
    "recording": "part",
    "desc": "description",
}
"""The field that each entity of a file's name becomes."""


def is_bids(folder: Path) -> bool:
    return folder.is_dir() and next(recordings(folder), None) is not None


def root_above(folder: Path) -> Path | None:
    """The BIDS root that this folder is, or lies in."""
    for candidate in (folder, *folder.parents[:3]):
        if (candidate / "dataset_description.json").exists():
            return candidate
    return folder if is_bids(folder) else None


def is_recording_of_bids(file: Path) -> bool:
    """Whether a file is named and placed as BIDS has it."""
    found, suffix = entities(file.name)
    in_place = suffix in ("eeg", "meg") and file.parent.name == suffix
    return in_place and "sub" in found and is_recording(file.name)


def recordings(
    root: Path, misnamed: list[Path] | None = None
) -> Iterator[tuple[Path, dict[str, str]]]:
    """Each EEG or MEG file of the subjects' folders, with its fields.

    Other recordings in ``eeg`` folders are added to ``misnamed``.
    """
    for subject in sorted(root.glob("sub-*/")):
        for relative in sorted(filter(is_recording, files_below(subject, depth=2))):
            file = subject / relative
            found, _ = entities(file.name)
            if not is_recording_of_bids(file):
                if misnamed is not None and file.parent.name.lower() == "eeg":
                    misnamed.append(file)
                continue
            # MEG datasets keep recordings without a person under names of the same form.
            is_of_person = found["sub"] != "emptyroom"
            is_calibration = found.get("acq") in ("calibration", "crosstalk")
            if is_of_person and not is_calibration and not _follows_earlier_part(file):
                yield file, {FIELDS[key]: found[key] for key in FIELDS if key in found}


def _follows_earlier_part(file: Path) -> bool:
    """A split recording is named by the first part that is there, whose reader knows of a lack."""
    part = re.search(r"(?<=_split-)[0-9]+", file.name)
    if part is None:
        return False
    before, after = file.name[: part.start()], file.name[part.end() :]
    earlier = (f"{before}{number:0{len(part[0])}}{after}" for number in range(1, int(part[0])))
    return any(os.path.lexists(file.with_name(name)) for name in islice(earlier, _MOST_PARTS))


def entities(name: str) -> tuple[dict[str, str], str]:
    """Split ``sub-01_task-x_eeg.edf`` into its entities and its suffix."""
    *pairs, last = name.split("_")
    found = {}
    for pair in pairs:
        key, _, value = pair.partition("-")
        found[key] = value
    return found, last.partition(".")[0]


def applies(sidecar: Mapping[str, str], recording: Mapping[str, str]) -> bool:
    """BIDS's rule of inheritance, for the entities of two names. No recording has a `space`."""
    return all(recording.get(key) == value for key, value in sidecar.items() if key != "space")


def folders_above(file: Path, root: Path) -> list[Path]:
    """The folders from the file's own up to the dataset's root."""
    return [folder for folder in file.parents if folder.is_relative_to(root)]


def sidecars(file: Path, root: Path, ending: str) -> list[Path]:
    """The files such as ``channels.tsv`` that apply to a recording, the most specific last."""
    own, _ = entities(file.name)
    found = []
    for folder in reversed(folders_above(file, root)):
        fitting = []
        for name in names_ending(folder, Path(ending).suffix):
            if name == ending or name.endswith(f"_{ending}"):
                theirs, _ = entities(name)
                if applies(theirs, own):
                    fitting.append((len(theirs.keys() - {"space"}), name))
        found += [folder / name for _, name in sorted(fitting)]
    return found


def merged_json(files: Iterable[Path]) -> dict[str, Any]:
    """The keys of JSON sidecars; those of later files replace those of earlier ones."""
    merged: dict[str, Any] = {}
    for file in files:
        try:
            content = json.loads(read_text(file))
        except json.JSONDecodeError as error:
            raise DataError(f"{file} is not valid JSON: {error}. Correct it.") from error
        if isinstance(content, dict):
            merged |= content
    return merged
