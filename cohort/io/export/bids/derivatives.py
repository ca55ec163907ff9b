"""Signals, epochs, ERPs and ICA as a BIDS derivatives data set."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from cohort.errors import DataError, JobError, listed
from cohort.extras import require_writer
from cohort.io.export.bids.derivative_folder import ORIGIN, DerivativeFolder
from cohort.io.export.bids.recording_files import write_recording
from cohort.io.files.disk import move_whole, scratch_beside
from cohort.io.files.text import read_json

_ENDINGS = {
    "signal": {"fif": "eeg.fif", "brainvision": "eeg.vhdr", "eeglab": "eeg.set"},
    "epochs": {"fif": "epo.fif", "eeglab": "epo.set"},
    "erp": {"fif": "ave.fif"},
    "ica": {"fif": "ica.fif", "eeglab": "ica.set"},
    "components": {"fif": "ica.fif", "eeglab": "ica.set"},
}


def check_derivative(result: str, kind: str, format: str, is_group: bool = False) -> None:
    """Raise ``JobError`` if a result of this kind cannot be written in this format."""
    if is_group or kind not in _ENDINGS:
        raise JobError(
            f"{result!r} is no signal, epochs, ERP or ICA of single recordings, so it has no place "
            "in BIDS. Export it as a table or to a .nc file."
        )
    if format not in _ENDINGS[kind]:
        raise JobError(f"{result!r} cannot be written as {format!r}. Use {listed(_ENDINGS[kind])}.")
    require_writer(format)


def write_derivatives(
    root: Path,
    result: str,
    kind: str,
    format: str,
    recordings: pd.DataFrame,
    fields: Sequence[str],
    load: Callable[[str], tuple[Any, Mapping[str, Any]]],
    verbatim: bool = False,
) -> None:
    """Add one result to the data set in ``root``, one recording at a time.

    Parameters
    ----------
    result
        Becomes the files' ``desc`` label.
    recordings
        Indexed by id, with the columns ``fields`` and the participant columns.
    load
        Gives a recording's result as an MNE object, and entries for its sidecar.
    verbatim
        Leave as it is the text that a spreadsheet would run as a formula.
    """
    check_derivative(result, kind, format)
    entities = entities_of(recordings, fields)
    folder, problems = DerivativeFolder(root), []
    with folder.claimed():
        for name, own in entities.items():
            stem = stem_of(own, result)
            try:
                instance, about = load(name)
            except DataError as error:
                problems.append(f"{name}: {error}")
                folder.remove(stem)  # An earlier export must not pass for this one.
                continue
            main = root / f"{stem}_{_ENDINGS[kind][format]}"
            with scratch_beside(main) as scratch, mne.use_log_level("error"):
                about = {"TaskName": own["task"], **about}
                write_recording(instance, scratch / main.name, about, verbatim)
                # The same result in another format may stay, unless it is of an earlier run.
                if read_json(main.with_suffix(".json")).get(ORIGIN) != about.get(ORIGIN):
                    folder.remove(stem)
                # The sidecar first: after a kill, it says whose the other files are.
                for file in sorted(scratch.iterdir(), key=lambda file: file.suffix != ".json"):
                    move_whole(file, main.with_name(file.name))
        folder.list_participants(participant_rows(recordings, fields), verbatim)
    if problems:
        raise JobError(f"All was written but {listed(problems, most=5)}")


def entities_of(recordings: pd.DataFrame, fields: Sequence[str]) -> dict[str, dict[str, str]]:
    """The parts of each recording's file name. Raises ``JobError`` if two cannot be told apart."""
    rows = recordings[list(fields)].iterrows()
    entities = {str(name): _entities(name, row) for name, row in rows}
    # In lower case, since some file systems ignore case.
    names = pd.DataFrame(
        {
            "stem": [stem_of(own, "").lower() for own in entities.values()],
            "label": [own["sub"].lower() for own in entities.values()],
            "subject": _subjects(recordings, fields),
        },
        index=list(entities),
    )
    is_shared = names.groupby("label")["subject"].transform("nunique") > 1
    alike = names["stem"].duplicated(keep=False) | is_shared
    if alike.any():
        raise JobError(
            f"BIDS labels have only letters and digits, which leaves {listed(names.index[alike])} "
            "with one name. Rename their files."
        )
    return entities


def participant_rows(recordings: pd.DataFrame, fields: Sequence[str]) -> pd.DataFrame:
    subjects = _subjects(recordings, fields)
    people = recordings.drop(columns=list(fields))
    people = people.rename(columns={"participant_id": "participant_participant_id"})
    people.insert(0, "participant_id", [f"sub-{bids_label(subject)}" for subject in subjects])
    return people


def _subjects(recordings: pd.DataFrame, fields: Sequence[str]) -> list[str]:
    """Without such a field, each recording is a subject."""
    if "subject" in fields:
        return list(recordings["subject"])
    return list(recordings.index)


def bids_label(text: Any) -> str:
    return re.sub(r"[^A-Za-z0-9]", "", str(text)) or "x"


def _entities(recording: Any, fields: pd.Series) -> dict[str, str]:
    """Fields that BIDS does not know become part of ``acq``."""
    rest = {str(name): bids_label(value) for name, value in fields.dropna().items() if value != ""}
    entities = {
        "sub": rest.pop("subject", bids_label(recording)),
        "ses": rest.pop("session", ""),
        "task": rest.pop("task", "unnamed"),
    }
    run = ""
    if rest.get("run", "").isdecimal():  # BIDS allows only a number.
        run = rest.pop("run")
    acquisition = rest.pop("acquisition", "")
    for field, label in rest.items():
        acquisition += bids_label(field) + label
    entities |= {"acq": acquisition, "run": run}
    return {key: label for key, label in entities.items() if label}


def stem_of(entities: Mapping[str, str], result: str) -> str:
    folders = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
    parts = [f"{key}-{label}" for key, label in entities.items()]
    name = "_".join([*parts, f"desc-{bids_label(result)}"])
    return "/".join([*folders, "eeg", name])
