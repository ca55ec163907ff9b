"""What a BIDS dataset's sidecars say about a recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cohort.errors import DataError, listed
from cohort.io.bids.layout import entities, merged_json
from cohort.io.bids.names import is_misspelt, read_sidecar_table, sidecars_for, strays_for
from cohort.io.channels.electrode_files import positions_from, read_electrodes
from cohort.io.channels.names import STATED_TYPES, bare, electrodes_of, type_from_name
from cohort.io.files.tables import find_column, need_column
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
    def nearest(ending: str) -> Path | None:
        return next(reversed(sidecars_for(file, root, ending)), None)

    electrodes = sidecars_for(file, root, "electrodes.tsv")
    electrodes = [path for path in electrodes if path.parent == electrodes[-1].parent]
    # Of several spaces, the one in which the electrodes were measured is the best.
    electrodes.sort(key=lambda path: _space(path) in ("", "CapTrak"))
    systems = [
        path
        for path in sidecars_for(file, root, "coordsystem.json")
        if electrodes and _space(path) == _space(electrodes[-1])
    ]
    description = f"{entities(file.name)[1]}.json"
    descriptions = sidecars_for(file, root, description)
    tables = {suffix: nearest(f"{suffix}.tsv") for suffix in ("channels", "events")}
    used = [*descriptions, *filter(None, tables.values()), *electrodes[-1:], *systems[-1:]]
    lacking = [f"{kind}.tsv" for kind, path in tables.items() if path is None]
    lacking += [] if electrodes else ["electrodes.tsv"]
    lacking += [] if descriptions else [description]
    return Sidecars(
        descriptions,
        tables["channels"],
        tables["events"],
        electrodes[-1] if electrodes else None,
        systems[-1] if systems else None,
        misspelt=[path for path in used if is_misspelt(path, file)],
        strays=[path for ending in lacking for path in strays_for(file, root, ending)],
    )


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
        positions = _positions(
            found.electrodes, merged_json([found.coordinates]) if found.coordinates else {}
        )
        run.positions = positions if positions.points else run.positions
        own = set(electrodes_of(list(run.channels["name"]))) - {None}
        if positions.points and own.isdisjoint(electrodes_of(list(positions.points))):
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
    return number if 0 < number < np.inf else None


def _describe(run: Run, description: dict[str, Any]) -> None:
    if line := _positive(description.get("PowerLineFrequency")):
        run.attrs["line_frequency"] = line
    reference = description.get("EEGReference")
    if isinstance(reference, str) and reference.strip().lower() not in ("", "n/a"):
        run.attrs["online_reference"] = reference.strip()
    rate = _positive(description.get("SamplingFrequency"))
    if rate and abs(rate / run.sfreq - 1) > 1e-3:
        note = f"The sidecar says {rate:g} Hz; the file's own {run.sfreq:g} Hz are used."
        remedy = (
            " If the file is right, correct SamplingFrequency in the sidecar. If not, all times "
            "and frequencies are wrong, and it must be exported again."
        )
        run.notes.append(warning(note + remedy) if abs(rate / run.sfreq - 1) > 0.01 else note)
    seconds = _positive(description.get("RecordingDuration"))
    if seconds and seconds > 1.01 * run.duration + 1:
        run.notes.append(f"The sidecar says {seconds:g} s, but the file holds {run.duration:g} s.")


def _apply_channels(run: Run, path: Path) -> None:
    """Join by name: the table's order need not be the file's."""
    table = read_sidecar_table(path, ["name"])
    names = table[need_column(table, ["name"])]
    wanted = ("type", "units", "status", "status_description")
    columns = [find_column(table, [name]) for name in wanted]
    references = find_column(table, ["reference"])
    sources = list(run.channels["source"])
    loose = [bare(name) for name in sources]
    channels = run.channels.to_dict("list")
    unknown, scales, unlisted = [], {}, dict(enumerate(sources))
    for line, name in names.items():
        kind, unit, status, why = (table.at[line, column] if column else "" for column in columns)
        if name not in sources and loose.count(bare(name)) != 1:
            if status.lower() == "bad":
                raise DataError(
                    f"{path.name} marks {name!r} as bad, but the file has no such channel "
                    f"({listed(sources, 6)}). Write the names in the table as in the file."
                )
            unknown.append(name)
            continue
        index = sources.index(name) if name in sources else loose.index(bare(name))
        unlisted.pop(index, None)
        channels["type"][index] = _TYPES.get(kind.lower(), channels["type"][index])
        if status.lower() == "bad":
            channels["fault"][index] = "marked bad in channels.tsv" + (f": {why}" if why else "")
        if references and table.at[line, references]:
            channels["reference"][index] = table.at[line, references]
        if not channels["unit"][index] and kind.upper() != "TRIG" and (volts := volts_per(unit)):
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
    turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]) if frame in _NOSE_ALONG_X else np.eye(3)
    return Positions(
        {name: turn @ point for name, point in positions.points.items()},
        {name: turn @ point for name, point in (fiducials or positions.fiducials).items()},
    )
