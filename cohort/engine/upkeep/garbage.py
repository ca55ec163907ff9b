"""Drop the stored results that no job of the store uses any more."""

import os
from collections import Counter
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from cohort.engine.upkeep.store_lock import locked, refuse_if_held
from cohort.errors import DamagedResultError, JobError
from cohort.report.drawing import Drawings
from cohort.store.index import DONE, PENDING, Index, job_names
from cohort.store.layout import Store
from cohort.wording import counted, size_text

_LEFTOVERS = ("damaged/*", "tmp/*")


@dataclass(frozen=True)
class Garbage:
    """The findings of ``cohort gc``. Printing it gives the command's report."""

    results: dict[str, int]
    """How many unused results there are of each step."""
    n_bytes: int
    removed: bool

    def __str__(self) -> str:
        lines = [f"{count:>8}  {step}" for step, count in self.results.items()]
        what = f"{counted(sum(self.results.values()), 'unused result')}, {size_text(self.n_bytes)}"
        if self.removed:
            last = f"Removed {what}."
        else:
            last = f"Would remove {what}. Add --yes to do so."
        return "\n".join([*lines, last])


def gc(store: str | os.PathLike[str], confirm: bool = False) -> Garbage:
    """Find what the latest run of each job file does not use, and with ``confirm`` remove it.

    All results of a recording that has failed or is pending stay, since its keys are not all
    known, and so do group results while anything is pending. A store with a live run is refused.

    Parameters
    ----------
    store
        The store's folder.
    confirm
        Whether to remove, and not only to count.

    Returns
    -------
    Garbage
        ``results`` counts the unused ones by step, and ``n_bytes`` is the space that they take.

    Examples
    --------
    >>> import cohort
    >>> cohort.gc("job.zarr").results
    {}
    """
    opened = Store.at(store)
    refuse_if_held(opened)
    with locked(opened, is_run=False) if confirm else nullcontext():
        indexes = [Index.read(opened, name) for name in job_names(opened)]
        if not indexes:
            raise JobError(f"{opened.root} has no index to tell what is in use. Run its job first.")
        unused = _unused(opened, indexes)
        paths = [*map(opened.result_folder, unused), *_caches(opened, indexes)]
        n_bytes = sum(map(_size, paths))
        if confirm:
            for path in paths:
                opened.discard(path)
    return Garbage(dict(Counter(unused.values()).most_common()), n_bytes, confirm)


def _unused(store: Store, indexes: list[Index]) -> dict[str, str]:
    """The step of each unused key."""
    used: set[str | None] = set()
    for index in indexes:
        used.update(index.intermediates, Drawings(store, index).keys())
        used.update(key for entry in index.steps.values() for key in entry["keys"])
    unfinished = {row["id"] for i in indexes for row in i.recordings if row["status"] != DONE}
    is_pending = any(step["counts"][PENDING] for i in indexes for step in i.steps.values())
    unused = {}
    for key in store.stored_keys():
        if key not in used:
            with suppress(DamagedResultError):
                attrs = store.result(key).manifest["attrs"]
                is_of_group = "provenance" in attrs and "recording_id" not in attrs
                if attrs.get("recording_id") not in unfinished and not (is_of_group and is_pending):
                    unused[key] = attrs.get("provenance", {}).get("use", "figures")
    return unused


def _caches(store: Store, indexes: list[Index]) -> list[Path]:
    views = {
        index.members(name).folder(store)
        for index in indexes
        for name, entry in index.steps.items()
        if entry["keys"]
    }
    all_done = all(row["status"] == DONE for index in indexes for row in index.recordings)
    patterns = [*_LEFTOVERS, "views/*"]
    if all_done:
        patterns.append("checkpoints/*")
    return [path for each in patterns for path in store.own_entries(each) if path not in views]


def _size(path: Path) -> int:
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())
