"""Whether a job's files hold averages made elsewhere, which decides what steps it has."""

import pkgutil
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from cohort.io.discovery.patterns import Pattern
from cohort.io.files.folders import files_below
from cohort.io.formats import AVERAGE_TESTS, ending_of
from cohort.io.settings import InputSettings, ReadOptions

_MOST_TRIED = 3


def first_files(settings: InputSettings) -> list[Path]:
    """A few of the files that the pattern fits, since one may be damaged."""
    if settings.pattern is None or not settings.path.is_dir():
        return []
    return list(islice(_fitting(settings.path, Pattern(settings.pattern)), _MOST_TRIED))


def _fitting(root: Path, pattern: Pattern) -> Iterator[Path]:
    for name in files_below(root, pattern.depth):
        if pattern.match(name):
            yield root / name


def holds_averages(file: Path, options: ReadOptions) -> bool:
    """False for a file that cannot be read, whose fault is told when it is."""
    name = AVERAGE_TESTS.get(ending_of(file.name))
    if name is None:
        return False
    test = pkgutil.resolve_name(name)
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(test(file, options))
    except Exception:
        return False
