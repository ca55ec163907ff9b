"""Finding a file's neighbours without listing a folder of 10,000 files for each of them."""

import os
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from time import time

_SETTLED = 2.5


def names_ending(folder: Path, ending: str) -> list[str]:
    """The visible names in a folder that have this lower-case ending, in any letter case."""
    return _listing(folder).get(ending, [])


def sibling(path: Path, ending: str) -> Path | None:
    """The file of the same stem with another ending, in any letter case."""
    candidates = (path.with_suffix(case) for case in (ending, ending.upper(), ending.title()))
    return next((file for file in candidates if os.path.lexists(file)), None)


def named_beside(path: Path, name: str) -> Path | None:
    """The file that a header names, which may have been written on Windows."""
    name = name.replace("\\", "/").rpartition("/")[2]
    if not name:
        return None
    if os.path.lexists(path.parent / name):
        return path.parent / name
    others = names_ending(path.parent, Path(name).suffix.lower())
    return next((path.parent / other for other in others if other.lower() == name.lower()), None)


def _listing(folder: Path) -> dict[str, list[str]]:
    try:
        changed = folder.stat().st_mtime
        # A folder that changed a moment ago can change again within one tick of its clock.
        settled = abs(time() - changed) > _SETTLED
        return (_by_ending if settled else _by_ending.__wrapped__)(folder, changed)
    except OSError:
        return {}


@lru_cache(maxsize=64)
def _by_ending(folder: Path, changed: float) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in sorted(os.listdir(folder)):  # noqa: PTH208
        if not name.startswith("."):
            names["." + name.rpartition(".")[2].lower()].append(name)
    return names
