"""The files below a folder, and a file's neighbours without a listing for each of 10,000 files."""

import os
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from time import time

from cohort.errors import JobError

FOLDER_ENDINGS = (".mff", ".mefd", ".ds")
"""Formats whose recording is a folder."""

_LITTER = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")
_SETTLED = 2.5


def names_ending(folder: Path, ending: str) -> list[str]:
    """The visible names in a folder that have this lower-case ending, in any letter case."""
    return _listing(folder).get(ending, [])


def sibling(path: Path, ending: str) -> Path | None:
    """The file of the same stem with another ending, in any letter case."""
    candidates = (path.with_suffix(case) for case in (ending, ending.upper(), ending.title()))
    return next((file for file in candidates if os.path.lexists(file)), None)


def siblings(path: Path, *endings: str) -> list[Path]:
    """Those of several such files that exist."""
    found = (sibling(path, ending) for ending in endings)
    return [file for file in found if file is not None]


def named_beside(path: Path, name: str) -> Path | None:
    """The file that a header names, which may have been written on Windows."""
    name = name.replace("\\", "/").rpartition("/")[2]
    if not name:
        return None
    if os.path.lexists(path.parent / name):
        return path.parent / name
    others = names_ending(path.parent, Path(name).suffix.lower())
    return next((path.parent / other for other in others if other.lower() == name.lower()), None)


def files_below(folder: Path, depth: int | None = None) -> Iterator[str]:
    """Relative paths of the files at most ``depth`` folders down, without hidden ones and litter.

    Links are followed, a dangling one counts as a file, and so does a folder such as ``.mff``.
    """
    pending = [(str(folder), "", frozenset({os.path.realpath(folder)}))]
    while pending:
        path, prefix, ancestors = pending.pop()
        try:
            entries = list(os.scandir(path))
        except OSError as error:
            if prefix and Path(path).name == "lost+found":
                continue
            raise JobError(f"input.path: {path} cannot be listed: {error.strerror}.") from error
        for entry in entries:
            if entry.name.startswith((".", "~$")) or entry.name in _LITTER:
                continue
            if entry.name.lower().endswith(FOLDER_ENDINGS) or not _is_folder(entry):
                yield prefix + entry.name
            elif (depth is None or prefix.count("/") < depth) and not entry.name.endswith(".zarr"):
                real = entry.path
                if entry.is_symlink():  # it may lead back to a folder above
                    real = os.path.realpath(entry.path)
                if real not in ancestors:
                    pending.append((real, f"{prefix}{entry.name}/", ancestors | {real}))


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def _listing(folder: Path) -> dict[str, list[str]]:
    try:
        changed = folder.stat().st_mtime
        # A folder that changed a moment ago can change again within one tick of its clock.
        if abs(time() - changed) > _SETTLED:
            return _by_ending(folder, changed)
        return _by_ending.__wrapped__(folder, changed)
    except OSError:
        return {}


@lru_cache(maxsize=64)
def _by_ending(folder: Path, changed: float) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in sorted(os.listdir(folder)):  # noqa: PTH208
        if not name.startswith("."):
            names["." + name.rpartition(".")[2].lower()].append(name)
    return names
