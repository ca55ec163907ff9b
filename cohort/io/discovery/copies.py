"""Recordings that are one file under two names, so that a person would count twice."""

import filecmp
import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from zlib import crc32

from cohort.errors import listed
from cohort.io.discovery.search import Found
from cohort.io.files.folders import sibling
from cohort.io.formats import SAMPLE_FILES, ending_of
from cohort.notes import warning

_BLOCK = 4096
_MOST_NAMED = 3


def copy_warnings(found: Found, root: Path) -> list[str]:
    """Only files of one size are opened, and only those alike in the middle are read whole."""
    fields = dict(found)
    pairs = list(islice(_copies(fields), _MOST_NAMED + 1))
    if not pairs:
        return []
    names = []
    for pair in pairs:
        names.append(" and ".join(file.relative_to(root).as_posix() for file in pair))
    more = ""
    if len(names) > _MOST_NAMED:
        more = ", and there are more"
    first, copy = (fields[file] for file in pairs[0])
    differing = [name for name in copy if copy[name] != first[name]]
    name = differing[0]
    if "subject" in differing:
        name = "subject"
    return [
        warning(
            f"Some files hold the same data, byte for byte, which then count twice: "
            f"{listed(names[:_MOST_NAMED])}{more}. Put the right file in the place of the copy, "
            f"or move it away. exclude = {{ {name} = [{json.dumps(copy[name])}] }} under [input] "
            f"leaves out all files of that {name}."
        )
    ]


def _copies(files: Iterable[Path]) -> Iterator[tuple[Path, Path]]:
    by_size = defaultdict(list)
    for file in files:
        samples = _samples_of(file)
        # A file that cannot be read fails when it is its turn.
        with suppress(OSError):
            if samples.is_file():
                by_size[samples.stat().st_size].append((file, samples))
    for size, alike in by_size.items():
        if size < _BLOCK or len(alike) == 1:
            continue
        seen: dict[int, tuple[Path, Path]] = {}
        for file, samples in alike:
            with suppress(OSError):
                first, its_samples = seen.setdefault(_fingerprint(samples, size), (file, samples))
                if first != file and filecmp.cmp(its_samples, samples, shallow=False):
                    yield first, file


def _samples_of(file: Path) -> Path:
    beside = (sibling(file, ending) for ending in SAMPLE_FILES.get(ending_of(file.name), ()))
    return next(filter(None, beside), file)


def _fingerprint(file: Path, size: int) -> int:
    with file.open("rb") as opened:
        start = opened.read(_BLOCK)
        opened.seek(size // 2, os.SEEK_SET)
        return crc32(start + opened.read(_BLOCK))
