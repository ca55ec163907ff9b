"""Find stored results that are not what was written, and have the next run make them again."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from cohort.engine.upkeep.store_lock import holder, locked
from cohort.errors import StoreError
from cohort.notes import warning
from cohort.store.groups import Group
from cohort.store.index import PENDING, Index, job_names
from cohort.store.layout import Store
from cohort.wording import counted

_MOST_SHOWN = 30
_THREADS = 4
_STRUCK_OUT = warning(
    "`cohort verify` took out damaged results. Queries and exports lack them until the next run."
)


@dataclass(frozen=True)
class Verification:
    """The findings of ``cohort verify``. Printing it gives the command's report."""

    n_results: int
    damaged: list[str]
    """Each damaged result, and what is wrong with it."""
    set_aside: bool
    """False if a live run, or a read-only store, kept the damaged ones from being taken out."""

    def __str__(self) -> str:
        lines = [f"Damaged: {text}" for text in self.damaged[:_MOST_SHOWN]]
        lines.append(f"{counted(self.n_results, 'result')} checked, {len(self.damaged)} damaged.")
        if self.damaged and self.set_aside:
            lines.append("Run the job again to recompute them.")
        elif self.damaged:
            lines.append(
                "The store is in use or read-only, so they were left in place. Verify it again "
                "when it is not, then run the job."
            )
        return "\n".join(lines)


def verify(store: str | os.PathLike[str]) -> Verification:
    """Compare every stored file with its checksum. Damaged results move to ``damaged/``.

    Parameters
    ----------
    store
        The store's folder.

    Returns
    -------
    Verification
        ``damaged`` says what is wrong with each damaged result.

    Examples
    --------
    >>> import cohort
    >>> cohort.verify("job.zarr").damaged
    []
    """
    opened = Store.at(store)
    indexes, damaged = _indexes(opened)
    if not opened.is_marked():
        damaged.append("the store's own zarr.json: it cannot be read")
    owners = _owners(indexes)
    keys = sorted({*owners, *opened.stored_keys()})
    names = {opened.result_folder(key): owners.get(key, key) for key in keys}
    views = opened.own_entries("views/*")
    names |= dict.fromkeys(views, "a cached view")
    groups = [*map(opened.result, keys), *map(Group, views)]
    with ThreadPoolExecutor(_THREADS) as threads:
        found = zip(names, threads.map(Group.fault, groups), strict=True)
        faults = {folder: fault for folder, fault in found if fault}
    damaged += [f"{names[folder]}: {fault}" for folder, fault in faults.items()]
    for folder in faults:
        opened.suspect(folder)  # So that the next run mends it, even if one is going on now.
    set_aside = os.access(opened.root, os.W_OK) and holder(opened) is None
    if set_aside and (faults or opened.own_entries("suspects/*")):
        with locked(opened, is_run=False):
            _set_aside(opened, list(faults))
    return Verification(len(keys), damaged, set_aside)


def _indexes(store: Store) -> tuple[list[Index], list[str]]:
    """The sound indexes, and a line about each damaged one."""
    indexes, damaged = [], []
    for name in job_names(store):
        try:
            indexes.append(Index.read(store, name))
        except StoreError:
            damaged.append(f"the index of the job {name}: it is not as it was written")
    return indexes, damaged


def _owners(indexes: list[Index]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for index in indexes:
        owners |= dict.fromkeys(index.intermediates, "a part of a group step")
        for step, entry in index.steps.items():
            if entry["group"]:
                owners |= dict.fromkeys(filter(None, entry["keys"]), step)
            elif entry["keys"]:
                for row, keys in zip(index.recordings, index.keys_by_recording(step), strict=True):
                    owners |= dict.fromkeys(filter(None, keys), f"{step} of {row['id']}")
    return owners


def _set_aside(store: Store, folders: list[Path]) -> None:
    # The indexes first, so that no reader is sent to a result that has gone.
    for index in _indexes(store)[0]:
        _strike_out(index, {folder.name for folder in folders})
        index.save(store)
    for folder in folders:
        store.set_aside(folder)
    # A view may have been gathered from what was damaged.
    for path in (*store.own_entries("views/*"), *store.own_entries("suspects/*")):
        store.discard(path)


def _strike_out(index: Index, keys: set[str]) -> None:
    index.intermediates = [key for key in index.intermediates if key not in keys]
    for entry in index.steps.values():
        for number, key in enumerate(entry["keys"]):
            if key in keys:
                entry["keys"][number] = None
                if _STRUCK_OUT not in index.notes:
                    index.notes.append(_STRUCK_OUT)
                entry["counts"]["done"] -= 1
                entry["counts"][PENDING] += 1
                row = index.recordings[number * len(index.recordings) // len(entry["keys"])]
                if not entry["group"] and row["status"] == "done":
                    row["status"] = PENDING
