"""What a BIDS dataset's sidecars say about a recording."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohort.errors import DataError, listed
from cohort.io.bids.layout import entities, merged_json
from cohort.io.bids.names import is_misspelt, sidecars_for, strays_for
from cohort.io.channels.electrode_files import positions_from, read_electrodes
from cohort.io.channels.names import STATED_TYPES, bare, electrodes_of, type_from_name
from cohort.io.files.tables import find_column, need_column, read_sidecar_table
from cohort.io.run import Positions, Run, volts_per
from cohort.notes import warning

_TYPES = STATED_TYPES | {"ref": "misc"}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_NOSE_ALONG_X = ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa")


@dataclass(frozen=True)
class Sidecars:
    """The files that apply to one recording, by BIDS's rule of inheritance."""

    descriptions: list[Path]
    channels: Path | None
    events: Path | None
    electrodes: Path | None
    coordinates: Path | None
    misspelt: list[Path]
    """Those of the above whose names differ from the recording's in case or leading zeros."""
    strays: list[Path]
    """Sidecars beside or above it that fit no recording, of a kind that it lacks."""

    def files(self) -> list[Path]:
        tables = (self.channels, self.events, self.electrodes, self.coordinates, *self.strays)
        return [*self.descriptions, *(path for path in tables if path is not None)]


def find_sidecars(file: Path, root: Path) -> Sidecars:
    electrodes = _best_electrodes(file, root)
    coordinates = None
    if electrodes is not None:
        systems = sidecars_for(file, root, "coordsystem.json")
        coordinates = _last([path for path in systems if _space(path) == _space(electrodes)])
    description = f"{entities(file.name)[1]}.json"
    descriptions = sidecars_for(file, root, description)
    channels = _last(sidecars_for(file, root, "channels.tsv"))
    events = _last(sidecars_for(file, root, "events.tsv"))

    used = [*descriptions, *filter(None, (channels, events, electrodes, coordinates))]
    misspelt = [path for path in used if is_misspelt(path, file)]
    by_ending = {
        "channels.tsv": channels,
        "events.tsv": events,
        "electrodes.tsv": electrodes,
        description: descriptions,
    }
    strays = []
    for ending, found in by_ending.items():
        if not found:
            strays += strays_for(file, root, ending)
    return Sidecars(descriptions, channels, events, electrodes, coordinates, misspelt, strays)


def _last(paths: list[Path]) -> Path | None:
    return next(reversed(paths), None)


def _best_electrodes(file: Path, root: Path) -> Path | None:
    tables = sidecars_for(file, root, "electrodes.tsv")
    nearest = [path for path in tables if path.parent == tables[-1].parent]
    # Of several spaces, the one in which the electrodes were measured is the best.
    nearest.sort(key=lambda path: _space(path) in ("", "CapTrak"))
    return _last(nearest)


def apply_sidecars(run: Run, found: Sidecars, with_positions: bool) -> None:
    """Take over the description, the channels' types and status, and the positions."""
    for path in found.misspelt:
        run.notes.append(
            f"{path.name} is used, though its name differs from the recording's in letter case or "
            "leading zeros."
        )
    for path in found.strays:
        run.notes.append(
            warning(
                f"{path.name} is not read: by its name it is no sidecar of any recording, and "
                "this recording has none of that kind. If it belongs to this one, name it as the "
                "recording, ending in _events.tsv, _channels.tsv, _electrodes.tsv or _eeg.json."
            )
        )
    _describe(run, merged_json(found.descriptions))
    if found.channels is not None:
        _apply_channels(run, found.channels)
    if with_positions and found.electrodes is not None:
        system = {}
        if found.coordinates:
            system = merged_json([found.coordinates])
        positions = _positions(found.electrodes, system)
        if not positions.points:
            return
        run.positions = positions
        own = set(electrodes_of(list(run.channels["name"]))) - {None}
        if own.isdisjoint(electrodes_of(list(positions.points))):
            run.notes.append(
                f"{found.electrodes.name} names none of the file's channels, but "
                f"{listed(positions.points, 4)}. Its positions reach only those that `rename` "
                "gives such a name."
            )


def _space(path: Path) -> str:
    return entities(path.name)[0].get("space", "")


def _positive(value: object) -> float | None:
    try:
        number = float(str(value))
    except ValueError:
        return None
    if 0 < number < np.inf:
        return number
    return None


def _describe(run: Run, description: dict[str, Any]) -> None:
    if line := _positive(description.get("PowerLineFrequency")):
        run.attrs["line_frequency"] = line
    reference = description.get("EEGReference")
    if isinstance(reference, str) and reference.strip().lower() not in ("", "n/a"):
        run.attrs["online_reference"] = reference.strip()
    rate = _positive(description.get("SamplingFrequency"))
    if rate and abs(rate / run.sfreq - 1) > 1e-3:
        note = f"The sidecar says {rate:g} Hz; the file's own {run.sfreq:g} Hz are used."
        if abs(rate / run.sfreq - 1) > 0.01:
            note = warning(
                f"{note} If the file is right, correct SamplingFrequency in the sidecar. If not, "
                "all times and frequencies are wrong, and it must be exported again."
            )
        run.notes.append(note)
    seconds = _positive(description.get("RecordingDuration"))
    if seconds and seconds > 1.01 * run.duration + 1:
        run.notes.append(f"The sidecar says {seconds:g} s, but the file holds {run.duration:g} s.")


def _apply_channels(run: Run, path: Path) -> None:
    """Join by name: the table's order need not be the file's."""
    table = read_sidecar_table(path, ["name"])
    names = table[need_column(table, ["name"])]
    kinds = _cells(table, "type")
    units = _cells(table, "units")
    statuses = _cells(table, "status")
    reasons = _cells(table, "status_description")
    references = _cells(table, "reference")
    sources = list(run.channels["source"])
    loose = [bare(name) for name in sources]
    channels = run.channels.to_dict("list")
    unknown = []
    scales = {}
    unlisted = dict(enumerate(sources))
    for line, name in names.items():
        kind = kinds[line]
        is_bad = statuses[line].lower() == "bad"
        if name in sources:
            index = sources.index(name)
        elif loose.count(bare(name)) == 1:
            index = loose.index(bare(name))
        else:
            if is_bad:
                raise DataError(
                    f"{path.name} marks {name!r} as bad, but the file has no such channel "
                    f"({listed(sources, 6)}). Write the names in the table as in the file."
                )
            unknown.append(name)
            continue
        unlisted.pop(index, None)
        channels["type"][index] = _TYPES.get(kind.lower(), channels["type"][index])
        if is_bad:
            fault = "marked bad in channels.tsv"
            if reasons[line]:
                fault += f": {reasons[line]}"
            channels["fault"][index] = fault
        if references[line]:
            channels["reference"][index] = references[line]
        volts = volts_per(units[line])
        if volts and not channels["unit"][index] and kind.upper() != "TRIG":
            scales[index] = volts
    run.channels = run.channels.assign(**channels)
    run.rescale(scales)
    if not unknown:
        return
    note = f"channels.tsv names channels that the file lacks: {listed(unknown, 8)}."
    untyped = [name for name in unlisted.values() if type_from_name(name) != "stim"]
    if untyped:
        note = warning(
            f"{note} It does not name the file's {listed(untyped, 8)}, so its types and units are "
            f"not applied to these. Write the names in {path.name} as in the file, and check that "
            "it belongs to this recording."
        )
    run.notes.append(note)


def _cells(table: pd.DataFrame, name: str) -> dict[Hashable, str]:
    """A column's cells by line, all empty if the table lacks it."""
    column = find_column(table, [name])
    if not column:
        return dict.fromkeys(table.index, "")
    return table[column].to_dict()


def _positions(path: Path, system: dict[str, Any]) -> Positions:
    positions = read_electrodes(path)
    frame = system.get("EEGCoordinateSystem")
    landmarks = system.get("AnatomicalLandmarkCoordinates")
    fiducials = positions.fiducials
    if (
        isinstance(landmarks, dict)
        and system.get("AnatomicalLandmarkCoordinateSystem", frame) == frame
    ):
        own = _METRES.get(system.get("EEGCoordinateUnits", ""), 1.0)
        scale = _METRES.get(system.get("AnatomicalLandmarkCoordinateUnits", ""), own) / own
        named = ((name, xyz) for name, xyz in landmarks.items() if np.shape(xyz) == (3,))
        fiducials = {name: scale * xyz for name, xyz in positions_from(named).fiducials.items()}
    turn = np.eye(3)
    if frame in _NOSE_ALONG_X:
        turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])  # the head frame has the nose along y
    return Positions(
        {name: turn @ point for name, point in positions.points.items()},
        {name: turn @ point for name, point in (fiducials or positions.fiducials).items()},
    )
