"""Read the Motion-BIDS and physiological recordings beside an EEG file."""

import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.bids.layout import entities, merged_json
from cohort.io.bids.names import loose_entities, sidecars_for
from cohort.io.body.channels import ANGLE, POSITION, QUATERNION
from cohort.io.body.settings import StreamOptions
from cohort.io.body.stream import Stream, make_stream
from cohort.io.files.tables import read_sidecar_table, read_table
from cohort.notes import warning

MOTION_TYPES = {
    POSITION: "POS",
    QUATERNION: "ORNT",
    ANGLE: "ORNT",
    "velocity": "VEL",
    "acceleration": "ACCEL",
    "angular_velocity": "GYRO",
    "angular_acceleration": "ANGACCEL",
    "magnetic_field": "MAGN",
}
STAMPS, STAMPS_ORIGIN = "timestamp", "first EEG sample"
"""Eye trackers have a column of this name too, on a clock of their own; its origin tells ours."""
_SECONDS_PER = {"ms": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}


def as_label(text: str) -> str:
    """The letters and digits, which are all that a BIDS name may hold."""
    return re.sub(r"[^0-9a-zA-Z]", "", text)


def metadata_of(file: Path, root: Path) -> dict[str, Any]:
    """The keys of all JSON sidecars that a file inherits."""
    return merged_json(sidecars_for(file, root, f"{entities(file.name)[1]}.json"))


def rate_in(metadata: Mapping[str, Any]) -> float:
    """The sampling rate in Hz, the effective one if it is given; 0 without any."""
    for key in ("SamplingFrequencyEffective", "SamplingFrequency"):
        rate = metadata.get(key)
        if isinstance(rate, int | float) and rate > 0:
            return rate
    return 0.0


@dataclass(frozen=True)
class BidsStream:
    file: Path
    eeg_file: Path
    root: Path

    @property
    def is_motion(self) -> bool:
        return entities(self.file.name)[1] == "motion"

    @property
    def name(self) -> str:
        found, suffix = entities(self.file.name)
        if self.is_motion:
            return found.get("tracksys", suffix)
        return found.get("recording", suffix)

    def files(self) -> list[Path]:
        """All that its values and times depend on."""
        found = [self.file, *self._sidecars(f"{entities(self.file.name)[1]}.json")]
        if self.is_motion:
            found += self._sidecars("channels.tsv")
        if self._is_with_motion:
            found += self._scans()
        return found

    def answers_to(self, wanted: str, by_name: bool) -> bool:
        metadata = metadata_of(self.file, self.root)
        name, kind = metadata.get("StreamName"), metadata.get("StreamType")
        if by_name:
            texts = [self.name, metadata.get("TrackingSystemName"), name]
        elif self.is_motion:
            texts = ["motion", "mocap", kind, f"{name}/{kind}"]
        else:
            texts = ["physio", metadata.get("PhysioType"), kind, f"{name}/{kind}"]
        key = as_label(wanted).casefold()
        return any(as_label(str(text)).casefold() == key for text in texts if text)

    def read(self, options: StreamOptions) -> Stream:
        metadata = metadata_of(self.file, self.root)
        if self.is_motion:
            kind = "motion"
            described = self._motion_channels()
            timing = (described["type"] == "LATENCY").to_numpy()
        else:
            kind = metadata.get("PhysioType", "")
            described = self._physio_channels(metadata)
            timing = (described["label"] == STAMPS).to_numpy()
        values = self._values(len(described))
        stamps = self._stamps(metadata, values[timing], list(described["unit"][timing]))
        start = 0.0
        notes: list[str] = []
        if self._is_with_motion:
            start, notes = self._motion_start()
        with suppress(KeyError, TypeError, ValueError):  # "n/a" is missing in any case
            missing = (*options.missing, float(metadata["MissingValues"]))
            options = options.model_copy(update={"missing": missing})
        timed = np.isfinite(stamps)
        stream = make_stream(
            self.name,
            str(metadata.get("StreamType", kind)),
            float(metadata.get("StreamNominalRate", rate_in(metadata))),
            described[~timing],
            start + stamps[timed],
            values[~timing][:, timed],
            options,
        )
        stream.notes.extend(notes)
        return stream

    @property
    def _is_with_motion(self) -> bool:
        """Times count from the recording in the same folder, be it the EEG or a tracker's."""
        return self.file.parent != self.eeg_file.parent

    def _sidecars(self, ending: str) -> list[Path]:
        return sidecars_for(self.file, self.root, ending)

    def _scans(self) -> list[Path]:
        return sorted(self.file.parent.parent.glob("sub-*_scans.tsv"))

    def _values(self, n_columns: int) -> NDArray[np.float64]:
        try:
            table = pd.read_csv(
                self.file,
                sep="\t",
                header=None,
                dtype=float,
                na_values=["n/a"],
                skip_blank_lines=False,
            )
        except (OSError, EOFError, ValueError, zlib.error) as error:
            raise DataError(
                f"{self.file} cannot be read ({error}). It must hold numbers and no header."
            ) from error
        if table.shape[1] != n_columns:
            raise DataError(
                f"{self.file} has {table.shape[1]} columns, but its sidecars describe {n_columns}."
            )
        return table.to_numpy().T

    def _stamps(
        self, metadata: Mapping[str, Any], clocks: NDArray[np.float64], units: list[str]
    ) -> NDArray[np.float64]:
        """Seconds from the start of the folder's recording. ``clocks`` are the columns of times."""
        if units and (self.is_motion or _about(metadata, STAMPS).get("Origin") == STAMPS_ORIGIN):
            stamps = clocks[0] * _SECONDS_PER.get(units[0], 1.0)
            if np.isfinite(stamps).any():
                return stamps
        start = metadata.get("StartTime")
        if self.is_motion:
            start = 0.0  # its start is in scans.tsv
        if not isinstance(start, int | float):
            raise DataError(f"{self.file}: its JSON sidecar must give StartTime in seconds.")
        if not (rate := rate_in(metadata)):
            raise DataError(f"{self.file}: its JSON sidecar must give SamplingFrequency in Hz.")
        return start + np.arange(clocks.shape[1]) / rate

    def _motion_start(self) -> tuple[float, list[str]]:
        """Seconds from the start of the EEG to that of the motion recording, and any doubts."""
        times: dict[str, pd.Timestamp] = {}
        for file in self._scans():
            scans = read_table(file, expected=["filename"])
            if "acq_time" in scans and "filename" in scans:
                names = scans["filename"].str.rpartition("/")[2].str.removesuffix(".gz")
                parsed = pd.to_datetime(
                    scans["acq_time"], errors="coerce", utc=True, format="ISO8601"
                )
                times |= dict(zip(names, parsed, strict=True))
        name = re.sub(r"(_recording-[^_]+)?_physio\.tsv$", "_motion.tsv", _unpacked(self.file))
        own, eeg = times.get(name, pd.NaT), times.get(_unpacked(self.eeg_file), pd.NaT)
        if pd.isna(own) or pd.isna(eeg):
            return 0.0, [
                f"scans.tsv gives no times for {name} and its EEG, so they are taken to start "
                "together."
            ]
        notes = []
        if own != eeg and own.microsecond == eeg.microsecond == 0:
            note = f"scans.tsv times {name} in whole seconds, so it may be up to 1 s off its EEG."
            notes.append(warning(note))
        return (own - eeg).total_seconds(), notes

    def _motion_channels(self) -> pd.DataFrame:
        tables = self._sidecars("channels.tsv")
        if not tables or "tracksys" not in entities(tables[-1].name)[0]:
            raise DataError(f"{self.file} has no channels.tsv of its tracking system. Add it.")
        columns = ["name", "type", "component", "tracked_point", "units"]
        table = read_sidecar_table(tables[-1], columns).reindex(columns=columns, fill_value="")
        types = []
        for kind, axis in zip(table["type"].str.upper(), table["component"], strict=True):
            if kind in MOTION_TYPES.values():
                types.append(f"{kind}_{axis}")
            else:
                types.append(kind)
        described = {"label": table["name"], "type": types, "unit": table["units"]}
        return pd.DataFrame(described | {"body": table["tracked_point"]}).reset_index(drop=True)

    def _physio_channels(self, metadata: Mapping[str, Any]) -> pd.DataFrame:
        if not isinstance(metadata.get("Columns"), list):
            raise DataError(f"{self.file}: its JSON sidecar must list its Columns.")
        rows = []
        for name in map(str, metadata["Columns"]):
            about = _about(metadata, name)
            rows.append((name, str(about.get("Type", "")), str(about.get("Units", "")), ""))
        return pd.DataFrame(rows, columns=["label", "type", "unit", "body"])


def _about(metadata: Mapping[str, Any], column: str) -> Mapping[str, Any]:
    about = metadata.get(column)
    if isinstance(about, dict):
        return about
    return {}


def _unpacked(file: Path) -> str:
    return file.name.removesuffix(".gz")


def stream_files(folder: Path) -> list[Path]:
    """The motion and physiological files in a folder, compressed or not, each once."""
    found: dict[str, Path] = {}
    # Of a file that is there in both forms, the one that BIDS prescribes comes last and stays.
    for ending in ("motion.tsv.gz", "motion.tsv", "physio.tsv", "physio.tsv.gz"):
        found |= {_unpacked(file): file for file in folder.glob(f"sub-*_{ending}")}
    return sorted(found.values())


def streams_beside(eeg_file: Path, root: Path) -> list[BidsStream]:
    """The motion and physiological files of the same subject, session, task and run."""
    own = loose_entities(eeg_file.name)

    def alike(files: list[Path], *keys: str) -> list[Path]:
        fitting = []
        for file in files:
            theirs = loose_entities(file.name)
            if all(own.get(key) == theirs.get(key) for key in keys):
                fitting.append(file)
        return fitting

    run = ("sub", "ses", "task", "run")
    physiology = alike(stream_files(eeg_file.parent), *run, "acq")
    motion = alike(stream_files(eeg_file.parent.parent / "motion"), *run)
    # A tracker may have an `acq` label of its own, but that of another EEG file is not for us.
    others = alike([*eeg_file.parent.glob("sub-*_eeg.*")], *run)
    taken = {loose_entities(file.name).get("acq") for file in others} - {own.get("acq"), None}
    motion = [file for file in motion if loose_entities(file.name).get("acq") not in taken]
    return [BidsStream(file, eeg_file, root) for file in sorted(physiology + motion)]
