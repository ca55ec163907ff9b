"""BrainVision: a header, the samples and the markers, in three files."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import pandas as pd

from cohort.errors import DataError
from cohort.io.channels.electrode_files import from_angles, positions_from
from cohort.io.events.marks import MARKED_CHANNELS
from cohort.io.files.folders import named_beside, sibling
from cohort.io.files.text import read_text
from cohort.io.formats.through_mne import run_from_raw, settle_surplus
from cohort.io.run import Run, event_table, volts_per
from cohort.io.settings import ReadOptions
from cohort.limits import check_size

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MNE_SPELLING = {1.0: "V", 1e-3: "mV", 1e-6: "µV", 1e-9: "nV"}
_OTHER_UNITS = {"C": "°C", "n/a": ""}

Sections = dict[str, dict[str, str]]


def companions(path: Path) -> tuple[Path | None, Path | None]:
    """The data file and the marker file.

    Siblings of the header's own name come first: after a copy or a renaming, the names inside it
    are those of another recording.
    """
    common = _sections(read_text(path)).get("common infos", {})
    data, markers = common.get("datafile", ""), common.get("markerfile", "")
    return (
        sibling(path, Path(data).suffix.lower() or ".eeg") or named_beside(path, data),
        sibling(path, ".vmrk") or named_beside(path, markers),
    )


def open_brainvision(path: Path, options: ReadOptions) -> Run:
    text = read_text(path)
    sections = _sections(text)
    common = sections.get("common infos", {})
    if not {"numberofchannels", "samplinginterval"} <= common.keys():
        raise DataError("it is not a BrainVision header, or is truncated. Copy it again.")
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise DataError("it holds spectra and not a signal. Export the data in the time domain.")
    n_channels = int(common["numberofchannels"])
    interval = float(common["samplinginterval"])  # microseconds
    sfreq = 0.0
    if interval:
        sfreq = 1e6 / interval
    check_size(n_channels, sfreq, int(common.get("datapoints", 1)) or 1)
    data_file, marker_file = companions(path)
    if data_file is None or not data_file.is_file():
        raise DataError(
            f"its data file {path.stem}.eeg is missing. Put it beside the header, or "
            "fetch it if it is a link."
        )
    entries = sections.get("channel infos", {})
    if absent := [n for n in range(1, n_channels + 1) if f"ch{n}" not in entries]:
        raise DataError(f"its header does not describe channel {absent[0]}. Copy it again.")
    # Name, reference, resolution and unit.
    rows = [_fields(entries[f"ch{n}"], 4) for n in range(1, n_channels + 1)]
    if not data_file.stat().st_size:
        raise DataError(f"its data file {data_file.name} is empty. Copy it again.")
    run = run_from_raw(_open_samples(text, rows, data_file))
    _label_channels(run, rows, sections.get("coordinates", {}))
    if marker_file is not None:
        run.events = _markers(marker_file, run.sfreq, list(run.channels["source"]))
    elif common.get("markerfile"):
        run.notes.append("The marker file (.vmrk) is missing, so the recording has no markers.")
    if data_file.name != common.get("datafile"):
        run.notes.append("The header names other files; those of its own name are read.")
    _check_length(run, sections, data_file, options)
    if common.get("segmentationtype", "").upper() in ("MARKERBASED", "FIXTIME"):
        run.notes.append("The file is already cut into segments; analysis epochs must lie within.")
    return run


def _sections(text: str) -> Sections:
    sections: Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, text.split("\n")):
        if line.startswith("[") and line.endswith("]"):
            entries = sections.setdefault(line[1:-1].lower(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries.setdefault(key.strip().lower(), value.strip())
    return sections


def _fields(entry: str, count: int) -> list[str]:
    """The first fields of an entry, which may leave out its last ones."""
    fields = entry.split(",")[:count]
    return fields + [""] * (count - len(fields))


def _with_commas(field: str) -> str:
    r"""The format writes a comma within a field as ``\1``."""
    return field.replace(r"\1", ",")


def _unit_and_scale(stated: str) -> tuple[str, float]:
    if volts := _volts(stated):
        return "V", volts
    if stated in ("µS", "uS"):
        return "S", 1e-6
    return _OTHER_UNITS.get(stated, stated), 1.0


def _volts(unit: str) -> float | None:
    return volts_per(unit.strip() or "µV")


def _open_samples(text: str, rows: list[list[str]], data_file: Path) -> mne.io.BaseRaw:
    """Give MNE a tidied copy of the header: it is strict about encodings, endings and units."""
    lines = [
        f"Ch{number}={name},,{step},{_MNE_SPELLING.get(_volts(unit) or 0, unit.strip())}"
        for number, (name, _, step, unit) in enumerate(rows, 1)
    ]
    text = re.sub(r"(?ims)^\[(Channel Infos|Coordinates)\].*?(?=^\[|\Z)", "", text)
    text = re.sub(r"(?im)^Codepage=.*\n", "", text)
    channels = "\n".join(["[Channel Infos]", *lines, "", "[Common Infos]", "Codepage=UTF-8"])
    text = re.sub(r"(?im)^\[Common Infos\]", lambda _: channels, text, count=1)
    with TemporaryDirectory() as folder:
        header = Path(folder, "header.vhdr")
        header.write_text(text, encoding="utf-8")
        overrides = {"data_fname": str(data_file.absolute()), "marker_fname": False}
        return mne.io.read_raw_brainvision(header, eog=(), overrides=overrides)


def _label_channels(run: Run, rows: list[list[str]], coordinates: dict[str, str]) -> None:
    names = [_with_commas(name).strip() for name, *_ in rows]
    units = [_unit_and_scale(unit.strip()) for *_, unit in rows]
    run.channels = run.channels.assign(
        name=names,
        source=names,
        type="eeg",
        reference=[_with_commas(reference).strip() for _, reference, *_ in rows],
        unit=[unit for unit, _ in units],
        scale=[scale for _, scale in units],
    )
    points = {}
    for number, name in enumerate(names, 1):
        if f"ch{number}" in coordinates:
            radius, theta, phi = map(float, coordinates[f"ch{number}"].split(",")[:3])
            points[name] = from_angles(theta, phi, radius)
    run.positions = positions_from(points.items())


def _markers(path: Path, sfreq: float, names: list[str]) -> pd.DataFrame:
    text = read_text(path)
    if "[marker infos]" not in text.lower():
        raise DataError(f"its marker file {path.name} is empty or damaged. Copy it again.")
    rows, about = [], []
    by_number = {str(number): (name,) for number, name in enumerate(names, 1)}
    for line in re.findall(r"(?im)^\s*Mk[0-9]+\s*=(.*)$", text):
        kind, label, position, size, channel = map(_with_commas, _fields(line, 5))
        if not re.fullmatch(r" *-?[0-9]+ *", position):
            raise DataError(f"the marker {line!r} in {path.name} has no position. Copy it again.")
        # A size of one sample is the format's way to write a point in time.
        length = 0
        if size.strip().isdecimal() and int(size) > 1:
            length = int(size)
        if kind:
            label = f"{kind}/{label}"
        onset = (int(position) - 1) / sfreq  # positions count from 1
        rows.append((onset, length / sfreq, label))
        about.append(by_number.get(channel.strip(), ()))
    events = event_table(*zip(*rows, strict=True))
    if any(about):
        events[MARKED_CHANNELS] = about
    return events


def _check_length(run: Run, sections: Sections, data_file: Path, options: ReadOptions) -> None:
    common = sections["common infos"]
    binary = sections.get("binary infos", {})
    if binary.get("usebigendianorder", "NO").upper() == "YES":
        raise DataError("its samples are big-endian, which is not read. Export it again.")
    if any(binary.get(key, "0") != "0" for key in ("dataoffset", "segmentheadersize")):
        raise DataError("its data file holds headers among the samples. Export it again.")
    width = _SAMPLE_BYTES.get(binary.get("binaryformat", ""), 0)
    announced = int(common.get("datapoints", 0))
    by_channel = common.get("dataorientation", "").upper() == "VECTORIZED"
    last_marker = run.events["onset"].max()
    if 0 < announced < run.n_samples and by_channel:
        raise DataError(
            f"{data_file.name} holds {run.n_samples:,} samples and its header states "
            f"{announced:,}, so the channels cannot be told apart. Export it again."
        )
    if 0 < announced <= run.n_samples and not by_channel:
        settle_surplus(run, announced)
        return
    if announced > run.n_samples:
        sign = f"its header announces {announced / run.sfreq:g} s"
    elif width and data_file.stat().st_size % (width * len(run.channels)):
        sign = "it ends within a sample"
    elif not announced and last_marker > run.duration + 1:
        sign = f"its markers go on until {last_marker:g} s"
    else:
        return
    problem = f"{data_file.name} is truncated: it holds {run.duration:g} s, and {sign}."
    if by_channel:
        raise DataError(f"{problem} Copy it again.")
    if not options.accept_truncated:
        raise DataError(f"{problem} Copy it again, or set accept_truncated = true to use the rest.")
    run.notes.append(problem)
