"""End the run that holds a store, and nothing else."""

import os
import time
from contextlib import suppress

import psutil

from cohort.engine.upkeep.store_lock import CancelledRunError, Claim, holder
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
    claim = Claim.read(opened)
    if claim is None:
        return f"No run holds {opened.root}."
    was_alive, who = claim.is_alive(), str(claim)
    claim.ask_to_end()
    # A driver ends its own workers best, and is forced only if it does not answer.
    if not (claim.about.get("pid") and _ends(opened, claim.token)):
        _force(opened)
    claim.clear_up()
    if not was_alive:
        claim.release(None)
        return f"Cleared up after the run of {who}."
    claim.release(CancelledRunError("The run was cancelled."))
    return f"Cancelled the run of {who}."


def _force(store: Store) -> None:
    if (claim := holder(store)) is None:
        return
    if claim.about.get("detached"):
        with suppress(psutil.Error):
            if not claim.about["job"] and (process := claim.process()):
                process.kill()
        claim.clear_up()
        if claim.about["job"]:
            return
    # Any other driver is part of somebody's script or notebook, which is not ours to end.
    if not _ends(store, claim.token):
        raise CohortError(
            f"The run of {claim} has been asked to end, and will when its present operation is "
            "over. To end it at once, end that process."
        )


def _ends(store: Store, token: str) -> bool:
    deadline = time.monotonic() + _GRACE_SECONDS
    while (claim := holder(store)) and claim.token == token:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)
    return True
