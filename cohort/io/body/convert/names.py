"""Which XDF files there are, and what they and their streams are called in BIDS."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

from cohort.errors import JobError, listed
from cohort.io.body.bids_streams import as_label
from cohort.io.discovery.patterns import Pattern
from cohort.io.files.folders import files_below
from cohort.io.files.text import natural_key
from cohort.io.formats import ending_of
from cohort.io.xdf.streams import XdfStream

ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "acquisition": "acq", "run": "run"}


def find_files(source: Path, pattern: str | None, task: str) -> dict[Path, dict[str, str]]:
    if not source.exists():
        raise JobError(f"There is no file or folder {source}.")
    if source.is_dir():
        folder = source
        names = list(files_below(source, depth=8))
    else:
        folder = source.parent
        names = [source.name]
    names = [name for name in names if ending_of(name) in (".xdf", ".xdfz")]
    names.sort(key=natural_key)
    match: Callable[[str], dict[str, str] | None] = _entities_in
    if pattern is not None:
        match = Pattern(pattern).match
    found = {}
    for name in names:
        fields = match(name)
        if fields is not None:
            found[folder / name] = {"task": task, **fields}
    if not found and pattern:
        raise JobError(
            f"{source} has no XDF file that fits {pattern!r}; it holds {listed(names, 5)}."
        )
    if not found:
        raise JobError(f"{source} has no XDF file.")
    for file, fields in found.items():
        if "subject" not in fields or not fields.keys() <= ENTITIES.keys():
            raise JobError(f"The pattern needs {{subject}}, and may hold only {listed(ENTITIES)}.")
        if not all(map(as_label, fields.values())) or not fields.get("run", "1").isdecimal():
            raise JobError(
                f"{file}: BIDS names need letters or digits, and runs a number, but it has "
                f"{fields}. Rename the file, or give a pattern."
            )
    # Some file systems do not tell letter case apart.
    new_names = {file: bids_name(fields).casefold() for file, fields in found.items()}
    counts = Counter(new_names.values())
    clashing = [file for file, name in new_names.items() if counts[name] > 1]
    if clashing:
        raise JobError(
            f"Several files would get the same name in BIDS: {listed(clashing, 6)}. Give a pattern "
            "with {session} or {run} that tells them apart."
        )
    return found


def _entities_in(name: str) -> dict[str, str]:
    found = {"subject": Path(name).stem}
    for field, key in ENTITIES.items():
        values = re.findall(rf"(?:^|[/_]){key}-([^/_.]+)", name)
        if values:
            found[field] = values[-1]
    return found


def bids_name(fields: Mapping[str, str], *only: str) -> str:
    named = (field for field in only or ENTITIES if field in fields)
    return "_".join(f"{ENTITIES[field]}-{as_label(fields[field])}" for field in named)


def stream_labels(streams: list[XdfStream]) -> list[str]:
    """A distinct BIDS label for each stream: its name, with its type and number if need be."""
    labels = [as_label(stream.name) or "stream" for stream in streams]
    types = [as_label(stream.type) for stream in streams]
    numbers = [str(stream.raw.number) for stream in streams]
    for extras in (types, numbers):
        counts = Counter(map(str.casefold, labels))
        for index, extra in enumerate(extras):
            if counts[labels[index].casefold()] > 1:
                labels[index] += extra
    return labels
