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
    folder : Path
        Where the study was written.
    pattern : str
        The files' names inside it, for a job's ``input.pattern``. A BIDS job needs none.
    files : list of Path
        Subject by subject, then run by run.
    participants : DataFrame
        ``group`` and ``age`` (years) by subject label, as in ``participants.tsv``.

    Examples
    --------
    >>> from cohort.simulate import simulate_study
    >>> study = simulate_study("raw", 2, duration=10, n_channels=19)
    >>> study.pattern
    'sub-{subject}.edf'
    >>> study.participants["group"].to_dict()
    {'01': 'control', '02': 'patient'}
    """

    folder: Path
    pattern: str
    files: list[Path] = field(repr=False)
    participants: pd.DataFrame = field(repr=False)
    _settings: dict[tuple[int, int], Settings] = field(repr=False)

    def truth(self, subject: int | str, run: int | str = 1) -> Recording:
        """Simulate one recording again.

        Parameters
        ----------
        subject : int or str
            Like ``1``, ``"01"`` or ``"sub-01"``.
        run : int or str
            Counted from 1.

        Returns
        -------
        Recording
            What the file holds, before its format rounded it, and all that was planted in it.

        Raises
        ------
        DataError
            If the study has no such subject or run.

        Examples
        --------
        >>> from cohort.simulate import simulate_study
        >>> study = simulate_study("raw", 2, duration=10, n_channels=19, bad_channels=["T7"])
        >>> study.truth("sub-02").bad_channels
        {'T7': 'noisy'}
        """
        subject_number, run_number = str(subject).removeprefix("sub-"), str(run)
        if subject_number.isdecimal() and run_number.isdecimal():
            key = int(subject_number), int(run_number)
            if key in self._settings:
                return simulate(self._settings[key])
        raise DataError(f"this study has no subject {subject!r} with a run {run!r}")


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
    folder : str or Path
        Made if need be. Files of an earlier simulation are overwritten, and no others.
    n_subjects : int
        They belong to the groups ``control`` and ``patient`` by turns.
    duration, sfreq : float
        Of each recording, in seconds and in Hz. EDF needs whole numbers.
    n_channels : {19, 32, 64, 128}
        The size of a usual cap.
    format : {"edf", "brainvision", "eeglab", "fif"}
        BIDS allows the first three.
    seed : int
        The same seed gives the same study.
    n_runs : int
        With several, the names are like ``sub-01_run-1.edf``.
    bids : bool
        Write a BIDS data set, with the task ``oddball``.
    group_effect : float
        Added to the patients' ``effect``, in volts.
    **settings
        As in :func:`simulate_recording`.

    Returns
    -------
    Study
        The files, the participants, and each recording's ``truth``.

    Raises
    ------
    DataError
        If a value is out of range, or the folder holds a study that is not simulated.

    Examples
    --------
    >>> from cohort.simulate import simulate_study
    >>> study = simulate_study("raw", 2, duration=10, n_channels=19)
    >>> [file.name for file in study.files]
    ['sub-01.edf', 'sub-02.edf']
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
    reserve_folder(folder)

    participants = _participants(n_subjects, common)
    pattern = _pattern(format, n_runs, bids)
    files, planned = [], {}
    for number, (label, group) in enumerate(participants["group"].items(), start=1):
        effect = common.effect
        if group == "patient":
            effect += group_effect
        for run in range(1, n_runs + 1):
            planned[number, run] = replace(common, subject=number, run=run, effect=effect)
            raw = simulate(planned[number, run]).to_mne()
            files.append(folder / pattern.format(subject=label, run=run))
            with mne.use_log_level("error"):
                if bids:
                    raw.info["line_freq"] = common.line_noise or None
                    named_run = run if n_runs > 1 else None
                    _write_bids(raw, folder, str(label), named_run, format)
                else:
                    _write(raw, files[-1], format)
    table = participants.rename(index="sub-{}".format).rename_axis("participant_id")
    table.to_csv(folder / "participants.tsv", sep="\t")
    if bids:
        (folder / "participants.json").unlink(missing_ok=True)  # describes other columns
    return Study(folder, pattern, files, participants, planned)


def reserve_folder(folder: Path) -> None:
    """Mark a folder as simulated, or refuse it: real studies have files of the very same names."""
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
    run = ""
    if n_runs > 1:
        run = "_run-{run}"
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
