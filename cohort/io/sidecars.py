"""Every file whose content bears on how a recording is read."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from cohort.io.formats import ending_of
from cohort.io.settings import ReadOptions
from cohort.io.source import Source


def dependencies(source: Source, options: ReadOptions) -> list[Path]:
    """The recording's own files and all that go with them, as far as they exist, in stable order.

    A broken file raises nothing here: it fails when it is read.
    """
    from cohort.io.bids.sidecars import find_sidecars
    from cohort.io.body.bids_streams import streams_beside
    from cohort.io.events.tables import table_path

    found: list[Path | None] = []
    for index, file in enumerate(source.files):
        found.append(file)
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            found += _companions(file)
        if source.bids_root is not None:
            found += find_sidecars(file, source.bids_root).files()
            for stream in streams_beside(file, source.bids_root):
                found += stream.files()
        if options.event_table is not None:
            with suppress(ValueError):
                found.append(table_path(options.event_table, file, fields_of(source, index)))
    found.append(options.electrodes)
    return [path for path in dict.fromkeys(found) if path is not None and _is_file(path)]


def fields_of(source: Source, index: int) -> Mapping[str, str]:
    """All fields of one of a recording's files, the joined ones included."""
    fields = {**source.fields, **(source.runs[index] if source.runs else {})}
    if source.written_ids:
        fields["subject"] = source.written_ids[index]
    return fields


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _companions(file: Path) -> Iterable[Path | None]:
    match ending_of(file.name):
        case ".vhdr":
            from cohort.io.formats.brainvision import companions

            return companions(file)
        case ".set" | ".mat":
            from cohort.io.formats.eeglab import sample_file

            return [sample_file(file)]
        case ".fif":
            from cohort.io.formats.fif import later_parts

            return later_parts(file)
        case ".mff":
            return sorted(path for path in file.rglob("*") if not path.name.startswith("."))
    from cohort.io.formats.companions import companions as of_rarer_format

    return of_rarer_format(file)
