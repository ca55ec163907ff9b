"""Which XDF files there are, and what they and their streams are called in BIDS."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from cohort.errors import JobError, listed
from cohort.io.body.bids_streams import as_label
from cohort.io.discovery.patterns import Pattern, files_below
from cohort.io.files.text import natural_key
from cohort.io.formats import ending_of
from cohort.io.xdf.streams import XdfStream

ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "acquisition": "acq", "run": "run"}


def find_files(source: Path, pattern: str | None, task: str) -> dict[Path, dict[str, str]]:
    if not source.exists():
        raise JobError(f"There is no file or folder {source}.")
    folder = source if source.is_dir() else source.parent
    names = files_below(source, depth=8) if source.is_dir() else [source.name]
    names = sorted((n for n in names if ending_of(n) in (".xdf", ".xdfz")), key=natural_key)
    match = _entities_in if pattern is None else Pattern(pattern).match
    found = {folder / name: fields for name in names if (fields := match(name)) is not None}
    if not found:
        fitting = f" that fits {pattern!r}; it holds {listed(names, 5)}" if pattern else ""
        raise JobError(f"{source} has no XDF file{fitting}.")
    for file, fields in found.items():
        found[file] = fields = {"task": task, **fields}
        if "subject" not in fields or not fields.keys() <= ENTITIES.keys():
            raise JobError(f"The pattern needs {{subject}}, and may hold only {listed(ENTITIES)}.")
        if not all(map(as_label, fields.values())) or not fields.get("run", "1").isdecimal():
            raise JobError(
                f"{file}: BIDS names need letters or digits, and runs a number, but it has "
                f"{fields}. Rename the file, or give a pattern."
            )
    counts = Counter(bids_name(fields).casefold() for fields in found.values())
    if clashing := [
        file for file, fields in found.items() if counts[bids_name(fields).casefold()] > 1
    ]:
        raise JobError(
            f"Several files would get the same name in BIDS: {listed(clashing, 6)}. Give a pattern "
            "with {session} or {run} that tells them apart."
        )
    return found


def _entities_in(name: str) -> dict[str, str]:
    found = {
        field: values[-1]
        for field, key in ENTITIES.items()
        if (values := re.findall(rf"(?:^|[/_]){key}-([^/_.]+)", name))
    }
    return {"subject": Path(name).stem} | found


def bids_name(fields: Mapping[str, str], *only: str) -> str:
    named = (field for field in only or ENTITIES if field in fields)
    return "_".join(f"{ENTITIES[field]}-{as_label(fields[field])}" for field in named)


def stream_labels(streams: list[XdfStream]) -> list[str]:
    """A distinct BIDS label for each stream: its name, with its type and number if need be."""
    labels = [as_label(stream.name) or "stream" for stream in streams]
    for more in ([as_label(s.type) for s in streams], [str(s.raw.number) for s in streams]):
        counts = Counter(map(str.casefold, labels))
        pairs = zip(labels, more, strict=True)
        labels = [label + extra * (counts[label.casefold()] > 1) for label, extra in pairs]
    return labels
