"""Convert XDF files one by one, so that each enters the dataset whole or not at all."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cohort.errors import DataError, JobError, listed
from cohort.io.body.convert.dataset import add_participant, add_scans, describe_dataset
from cohort.io.body.convert.eeg import write_eeg, write_electrodes
from cohort.io.body.convert.names import ENTITIES, bids_name, find_files, stream_labels
from cohort.io.body.convert.streams import write_motion, write_physio
from cohort.io.body.settings import ConvertedStream, ConvertSettings, Metadata
from cohort.io.body.stream import Stream, from_xdf
from cohort.io.channels.montage import DIGITISED, FILE
from cohort.io.discovery.participants import read_participants
from cohort.io.files.disk import move_whole
from cohort.io.reading import read_recording
from cohort.io.source import Source
from cohort.io.xdf.container import Container, read_container
from cohort.io.xdf.eeg import choose_eeg, eeg_grid
from cohort.io.xdf.streams import XdfStream, matches, streams_of
from cohort.notes import warning


@dataclass(frozen=True)
class Converted:
    file: Path
    name: str
    """Such as ``sub-01_task-walk``."""
    notes: tuple[str, ...] = ()
    error: str | None = None


def convert_files(
    source: Path,
    root: Path,
    settings: ConvertSettings,
    pattern: str | None,
    task: str,
    participants: Path | None,
    overwrite: bool,
) -> Iterator[Converted]:
    """Yield the outcome of each file in turn. ``cohort.convert`` describes the arguments."""
    files = find_files(source, pattern, task)
    if participants is None and (source / "participants.tsv").is_file():
        participants = source / "participants.tsv"
    subjects = {fields["subject"]: {"subject": fields["subject"]} for fields in files.values()}
    rows: Mapping[str, Mapping[str, object]] = {}
    try:
        if participants:
            rows = read_participants(participants, subjects, ENTITIES).rows
        root.mkdir(parents=True, exist_ok=True)
    except (DataError, OSError) as error:
        raise JobError(str(error)) from error
    describe_dataset(root, settings.dataset)
    table = root / "participants.tsv"
    table_is_input = participants is not None and table.exists() and table.samefile(participants)
    for file, fields in files.items():
        outcome = Converted(file, bids_name(fields))
        folder = Path(bids_name(fields, "subject"), bids_name(fields, "session"))
        try:
            if (root / folder / "eeg" / f"{outcome.name}_eeg.vhdr").exists() and not overwrite:
                notes = ["It is in the dataset already and was left as it is."]
            else:
                _refuse_other_recording(root / folder / "eeg", outcome.name)
                notes = _convert_file(file, fields, root, folder, settings)
            if table_is_input:
                notes.append(f"{table} is the table that was read, so no row was written to it.")
            else:
                add_participant(root, folder.parts[0], rows.get(fields["subject"], {}))
            yield replace(outcome, notes=tuple(notes))
        except (DataError, OSError) as error:
            yield replace(outcome, error=str(error))


def _refuse_other_recording(folder: Path, name: str) -> None:
    """One that came into the dataset in another format has sidecars of the very same names."""
    for other in folder.glob(f"{name}_eeg.*"):
        if other.suffix not in (".vhdr", ".vmrk", ".eeg", ".json"):
            raise DataError(f"{other} is in the dataset under this name. Give another task or run.")


def _convert_file(
    file: Path, fields: Mapping[str, str], root: Path, folder: Path, settings: ConvertSettings
) -> list[str]:
    signal = read_recording(Source(file.name, fields, (file,)), settings.input)
    notes = list(signal.attrs["notes"])
    task = {"TaskName": fields["task"]}
    container = read_container(file)
    name = bids_name(fields)
    session = bids_name(fields, "subject", "session")
    # BIDS puts `tracksys` between the task and the other entities.
    before = bids_name(fields, "subject", "session", "task")
    after = name.removeprefix(before)
    with TemporaryDirectory(dir=root, prefix=".converting-") as temporary:
        scratch = Path(temporary)
        for part in ("eeg", "motion"):
            (scratch / part).mkdir()
        header = write_eeg(scratch / "eeg" / name, signal, task | settings.eeg)
        if signal.attrs.get("montage") in (FILE, DIGITISED):
            write_electrodes(scratch / "eeg" / session, signal)
        starts = {f"eeg/{header.name}": 0.0}
        for label, stream, metadata in _other_streams(container, settings, notes):
            try:
                if (stream.channels["quantity"] != "").any():
                    stem = scratch / "motion" / f"{before}_tracksys-{label}{after}"
                    written, start = write_motion(stem, stream, task | metadata)
                    starts[f"motion/{written.name}"] = start
                else:
                    write_physio(scratch / "eeg" / f"{name}_recording-{label}", stream, metadata)
            except DataError as error:
                raise DataError(
                    f"{file}: {error} Or leave the stream out with `skip` in the settings."
                ) from error

        target = root / folder
        target.mkdir(parents=True, exist_ok=True)
        add_scans(target / f"{session}_scans.tsv", starts, container.date)
        new = {written.name for written in scratch.glob("*/*")}
        patterns = (
            f"eeg/{name}_events.tsv",
            f"eeg/{name}_recording-*_physio.tsv.gz",
            f"motion/{before}_tracksys-*{after}_motion.tsv",
        )
        older = []
        for pattern in patterns:
            older += [path.name for path in target.glob(pattern) if path.name not in new]
        if older:
            text = f"{listed(older)} did not come from this conversion. Delete what is outdated."
            notes.append(warning(text))
        # The header goes last: it marks the run as complete.
        for written in sorted(scratch.glob("*/*"), key=lambda path: path == header):
            (target / written.parent.name).mkdir(exist_ok=True)
            move_whole(written, target / written.relative_to(scratch))
    return list(dict.fromkeys(notes))


def _other_streams(
    container: Container, settings: ConvertSettings, notes: list[str]
) -> Iterator[tuple[str, Stream, Metadata]]:
    """Label, samples and sidecar keys of each stream besides EEG and markers. Adds to ``notes``."""
    streams = streams_of(container)
    eeg = choose_eeg(streams, settings.input.eeg_stream)
    _, grid = eeg_grid(eeg)
    others = [stream for stream in streams if stream is not eeg and not stream.is_marker]
    chosen: dict[int, ConvertedStream] = {}
    for wanted, options in settings.streams.items():
        chosen |= {stream.raw.number: options for stream in matches(others, wanted)}
        if not matches(others, wanted):
            notes.append(f"The settings name a stream {wanted!r}, which this file lacks.")
    for each, label in zip(others, stream_labels(others), strict=True):
        options = chosen.get(each.raw.number, ConvertedStream())
        if options.skip:
            continue
        stream = from_xdf(each, grid, options)
        if np.unique(stream.stamps).size < 2:
            notes.append(f"The stream {label!r} has fewer than two time stamps and was left out.")
            continue
        notes += stream.notes
        yield label, stream, _device(each) | options.metadata


def _device(stream: XdfStream) -> Metadata:
    maker = stream.raw.text("desc/acquisition/manufacturer") or stream.raw.text("desc/manufacturer")
    stated = {
        "Manufacturer": maker,
        "ManufacturersModelName": stream.raw.text("desc/acquisition/model"),
    }
    known: Metadata = {key: value for key, value in stated.items() if value}
    rate = stream.steady_rate
    return known | {"StreamName": stream.name, "StreamType": stream.type, "StreamNominalRate": rate}
