"""A folder of BIDS derivatives: whose it is, which files are still wanted, and their sidecars."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cohort.errors import JobError
from cohort.io.discovery.outputs import is_derivative
from cohort.io.export.cautions import caution
from cohort.io.export.tables.delimited import as_text_cell
from cohort.io.files.disk import replacing
from cohort.io.files.text import read_json
from cohort.version import __version__

ORIGIN = "Export"
"""The sidecar's key for ``Owner`` (a hash of job and store), ``Result`` and ``Key``."""
_DESCRIPTION, _PARTICIPANTS = "dataset_description.json", "participants.tsv"
_SUFFIXES = ("eeg", "epo", "ave", "ica")
_ENDINGS = (
    *("events.tsv", "channels.tsv", "eeg.vhdr", "eeg.vmrk", "eeg.eeg"),
    *(f"{suffix}.fif" for suffix in _SUFFIXES),
    *(f"{suffix}.set" for suffix in _SUFFIXES),
    *(f"{suffix}.json" for suffix in _SUFFIXES),
)
"""Of all that is written for a stem. The sidecars are last, as they say whose the others are."""


@dataclass(frozen=True)
class DerivativeFolder:
    """The files of one result of one recording share a stem: their path up to the suffix."""

    root: Path

    def refuse_if_taken(self) -> None:
        if is_derivative(self.root):
            return
        if self.root.is_file() or any(entry.name[0] != "." for entry in self.root.glob("*")):
            raise JobError(
                f"{self.root} holds other files. Export to a new folder, so that none is lost."
            )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Describe the data set first, so that the folder is known again after a kill."""
        self.refuse_if_taken()
        file, existed = self.root / _DESCRIPTION, self.root.exists()
        is_new = not is_derivative(self.root)
        description = {
            "Name": self.root.name,
            "BIDSVersion": "1.9.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "cohort", "Version": __version__}],
        }
        if is_new:
            with replacing(file) as unfinished:
                write_json(unfinished, description)
        try:
            yield
        finally:
            # An export that wrote nothing leaves nothing.
            if is_new and not any(self.root.glob("sub-*")):
                with suppress(OSError):
                    file.unlink()
                    if not existed:
                        self.root.rmdir()

    def contents(self) -> dict[str, dict[str, Any]]:
        """The sidecar of each stem that was exported here."""
        found = {stem: read_json(file) for stem, file in self._sidecars()}
        return {stem: sidecar for stem, sidecar in found.items() if "Provenance" in sidecar}

    def _sidecars(self) -> Iterator[tuple[str, Path]]:
        for folders in ("sub-*/eeg", "sub-*/ses-*/eeg"):
            for file in self.root.glob(f"{folders}/sub-*_desc-*.json"):
                stem, _, ending = file.relative_to(self.root).as_posix().rpartition("_")
                if ending in _ENDINGS:
                    yield stem, file

    def remove(self, stem: str) -> None:
        """Remove a stem's files, and the folders that this leaves empty."""
        try:
            for ending in _ENDINGS:
                (self.root / f"{stem}_{ending}").unlink(missing_ok=True)
        except OSError as error:
            raise JobError(f"Cannot remove {error.filename}: {error.strerror}.") from error
        for folder in Path(stem).parents[:-1]:
            with suppress(OSError):
                (self.root / folder).rmdir()

    def list_participants(self, people: pd.DataFrame, verbatim: bool) -> None:
        """Give a row to each subject who has files: that of ``people``, or else the earlier one."""
        file = self.root / _PARTICIPANTS
        present = {stem.partition("/")[0] for stem, _ in self._sidecars()}
        if not (present or file.exists()):
            return
        if not verbatim:
            people = without_formulas(people)
        with suppress(FileNotFoundError, ValueError, KeyError):  # A damaged table is written anew.
            earlier = pd.read_csv(file, sep="\t", dtype=str, keep_default_na=False)
            others = earlier[earlier["participant_id"].isin(present - {*people["participant_id"]})]
            if len(others):
                people = pd.concat([people, others])
        people = people[people["participant_id"].isin(present)].drop_duplicates("participant_id")
        with replacing(file) as unfinished:
            # The earlier rows have their apostrophes already.
            write_tsv(unfinished, people.sort_values("participant_id"), verbatim=True)


def write_json(file: Path, content: Mapping[str, Any]) -> None:
    file.write_text(json.dumps(content, indent=2, default=str) + "\n", encoding="utf-8")


def write_tsv(file: Path, table: pd.DataFrame, verbatim: bool) -> None:
    if not verbatim:
        table = without_formulas(table)
    table.replace("", None).to_csv(file, sep="\t", index=False, na_rep="n/a", lineterminator="\n")


def without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    texts = [name for name, kind in table.dtypes.items() if kind.kind in "OUT"]
    found = set(table.columns)
    for name in texts:
        found.update(table[name])
    cells = {text: as_text_cell(text) for text in found if isinstance(text, str)}
    changes = {text: cell for text, cell in cells.items() if cell != text}
    if not changes:
        return table
    # Programs read these tables, and match their labels with those in the signal's file.
    caution(
        "In the .tsv files, labels that a spreadsheet would run as formulas begin with an "
        "apostrophe. For programs that need them as they are, export with `verbatim`."
    )
    safe = table.copy()
    for name in texts:
        safe[name] = [changes.get(cell, cell) for cell in table[name]]
    return safe.rename(columns=changes)
