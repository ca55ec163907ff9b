"""End the run that holds a store, and nothing else."""

import os
import time
from contextlib import suppress

import psutil

from cohort.engine.upkeep.store_lock import CancelledRunError, StoreLock, holder
from cohort.errors import CohortError
from cohort.store.layout import Store

_GRACE_SECONDS = 30


def cancel(store: str | os.PathLike[str]) -> str:
    """End a store's driver and its workers, and say what was done. Finished results stay.

    Parameters
    ----------
    store
        The store's folder.

    Returns
    -------
    str
        What was done.

    Examples
    --------
    >>> import cohort
    >>> cohort.cancel("job.zarr")
    'No run holds ...job.zarr.'
    """
    opened = Store.at(store)
    lock = StoreLock.read(opened)
    if lock is None:
        return f"No run holds {opened.root}."
    was_alive, who = lock.is_alive(), str(lock)
    lock.ask_to_end()
    # A driver ends its own workers best, and is forced only if it does not answer.
    if not (lock.about.get("pid") and _ends(opened, lock.token)):
        _force(opened)
    lock.clear_up()
    if not was_alive:
        lock.release(None)
        return f"Cleared up after the run of {who}."
    lock.release(CancelledRunError("The run was cancelled."))
    return f"Cancelled the run of {who}."


def _force(store: Store) -> None:
    if (lock := holder(store)) is None:
        return
    if lock.about.get("detached"):
        with suppress(psutil.Error):
            if not lock.about["job"] and (process := lock.process()):
                process.kill()
        lock.clear_up()
        if lock.about["job"]:
            return
    # Any other driver is part of somebody's script or notebook, which is not ours to end.
    if not _ends(store, lock.token):
        raise CohortError(
            f"The run of {lock} has been asked to end, and will when its present operation is "
            "over. To end it at once, end that process."
        )


def _ends(store: Store, token: str) -> bool:
    deadline = time.monotonic() + _GRACE_SECONDS
    while (lock := holder(store)) and lock.token == token:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)
    return True
