"""A simulated cohort, written as ordinary files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from cohort.errors import DataError, suggestion
from cohort.extras import require_writer
from cohort.simulate.recording import Recording, simulate
from cohort.simulate.settings import Settings

_SUFFIXES = {"edf": ".edf", "brainvision": ".vhdr", "eeglab": ".set", "fif": ".fif"}
_BIDS_FORMATS = {"edf": "EDF", "brainvision": "BrainVision", "eeglab": "EEGLAB"}
_TASK = "oddball"
_MARKER = ".simulated"


@dataclass(frozen=True, eq=False)
class Study:
    """Simulated files on disk, and the way to their truth.

    Attributes
    ----------
    folder
    pattern
        The files' names inside it, for a job's ``input.pattern``. A BIDS job needs none.
    files
        Subject by subject, then run by run.
    participants
        ``group`` and ``age`` by subject label, as in ``participants.tsv``.
    """

    folder: Path
    pattern: str
    files: list[Path] = field(repr=False)
    participants: pd.DataFrame = field(repr=False)
    _settings: dict[tuple[int, int], Settings] = field(repr=False)

    def truth(self, subject: int | str, run: int | str = 1) -> Recording:
        """Simulate one recording again. ``subject`` is like ``1``, ``"01"`` or ``"sub-01"``."""
        numbers = str(subject).removeprefix("sub-"), str(run)
        key = tuple(int(number) if number.isdecimal() else 0 for number in numbers)
        if key not in self._settings:
            raise DataError(f"this study has no subject {subject!r} with a run {run!r}")
        return simulate(self._settings[key[0], key[1]])


def simulate_study(
    folder: str | Path,
    n_subjects: int = 6,
    *,
    duration: float = 120.0,
    sfreq: float = 250.0,
    n_channels: int = 32,
    format: str = "edf",
    seed: int = 0,
    n_runs: int = 1,
    bids: bool = False,
    group_effect: float = 0.0,
    **settings: Any,
) -> Study:
    """Write an oddball study: ``sub-01.edf`` and so on, and ``participants.tsv``.

    Parameters
    ----------
    folder
        Made if need be. Files of an earlier simulation are overwritten, and no others.
    n_subjects
        They belong to the groups ``control`` and ``patient`` by turns.
    format : {"edf", "brainvision", "eeglab", "fif"}
    n_runs
        With several, the names are like ``sub-01_run-1.edf``.
    bids
        Write a BIDS data set, with the task ``oddball``.
    group_effect
        Added to the patients' ``effect``, in volts.
    duration, sfreq, n_channels, seed, **settings
        As in :func:`simulate_recording`.
    """
    formats = _BIDS_FORMATS if bids else _SUFFIXES
    if format not in formats:
        raise DataError(f"format cannot be {format!r} here. {suggestion(format, formats)}")
    if n_subjects < 1 or n_runs < 1:
        raise DataError(f"n_subjects and n_runs must be at least 1, got {n_subjects} and {n_runs}")
    if format == "edf" and (duration % 1 or sfreq % 1):
        raise DataError("EDF needs a whole duration and sfreq: round them, or use another format")
    common = Settings.from_keywords(
        {"duration": duration, "sfreq": sfreq, "n_channels": n_channels, "seed": seed, **settings}
    )
    require_writer(format, through_mne_bids=bids)
    folder = Path(folder)
    claim(folder)

    participants = _participants(n_subjects, common)
    pattern = _pattern(format, n_runs, bids)
    files, planned = [], {}
    for number, (label, group) in enumerate(participants["group"].items(), start=1):
        effect = common.effect + (group_effect if group == "patient" else 0.0)
        for run in range(1, n_runs + 1):
            planned[number, run] = replace(common, subject=number, run=run, effect=effect)
            raw = simulate(planned[number, run]).to_mne()
            files.append(folder / pattern.format(subject=label, run=run))
            with mne.use_log_level("error"):
                if bids:
                    raw.info["line_freq"] = common.line_noise or None
                    _write_bids(raw, folder, str(label), run if n_runs > 1 else None, format)
                else:
                    _write(raw, files[-1], format)
    table = participants.rename(index="sub-{}".format).rename_axis("participant_id")
    table.to_csv(folder / "participants.tsv", sep="\t")
    if bids:
        (folder / "participants.json").unlink(missing_ok=True)  # describes other columns
    return Study(folder, pattern, files, participants, planned)


def claim(folder: Path) -> None:
    """Real studies have files of the very names that are written here."""
    taken = [*folder.glob("sub-*"), *folder.glob("participants.*")]
    if taken and not (folder / _MARKER).exists():
        raise DataError(
            f"{folder} already holds {taken[0].name}, which is not simulated: choose another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).write_text("The recordings in this folder are simulated.\n")


def _participants(n_subjects: int, common: Settings) -> pd.DataFrame:
    numbers = np.arange(1, n_subjects + 1)
    width = max(2, len(str(n_subjects)))
    columns = {
        "group": np.where(numbers % 2, "control", "patient"),
        "age": common.subject_rng("ages").integers(18, 66, n_subjects),
    }
    return pd.DataFrame(columns, pd.Index([f"{n:0{width}}" for n in numbers], name="subject"))


def _pattern(format: str, n_runs: int, bids: bool) -> str:
    run = "_run-{run}" if n_runs > 1 else ""
    if bids:
        return f"sub-{{subject}}/eeg/sub-{{subject}}_task-{_TASK}{run}_eeg{_SUFFIXES[format]}"
    return f"sub-{{subject}}{run}{_SUFFIXES[format]}"


def _write(raw: mne.io.BaseRaw, path: Path, format: str) -> None:
    if format == "fif":
        raw.save(path, overwrite=True)
    else:
        raw.export(path, fmt=format, physical_range="channelwise", overwrite=True)


def _write_bids(raw: mne.io.BaseRaw, root: Path, label: str, run: int | None, format: str) -> None:
    from mne_bids import BIDSPath, write_raw_bids

    path = BIDSPath(subject=label, task=_TASK, run=run, datatype="eeg", root=root)
    write_raw_bids(raw, path, format=_BIDS_FORMATS[format], allow_preload=True, overwrite=True)
