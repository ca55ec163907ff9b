"""Have workers draw the figures that a report lacks, then write its pages."""

import os
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path

from distributed import Client

from cohort.engine.upkeep.store_lock import CancelledRunError
from cohort.engine.workers.bundles import Call
from cohort.engine.workers.dispatch import Crash, Dispatcher, Work
from cohort.engine.workers.pools import Demand, GivenPool, LocalPool, Pool
from cohort.engine.workers.progress import ProgressDisplay
from cohort.errors import CohortError, JobError
from cohort.report.drawing import Drawing, Drawings, draw
from cohort.report.pages.folder import COHORT_PAGE, Folder, default_folder
from cohort.report.shelf import Shelf
from cohort.store.index import Index
from cohort.store.layout import Store

_MOST_SAID = 5


def write_report(
    store: str | os.PathLike[str],
    folder: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    *,
    job: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Path:
    """Write the HTML report of what a store holds now, and return the path of its first page.

    Parameters
    ----------
    folder
        A new or empty folder, or an earlier report. The default is the job's. A store that is
        read-only needs one.
    client, workers, progress
        As in :func:`run`. Workers start only if a figure is missing.
    job
        As in :func:`open_store`.
    """
    if workers is not None and (client is not None or workers < 1):
        raise JobError("`workers` must be at least 1, and does not go with a client or scheduler.")
    opened = Store(Path(store).expanduser().absolute())
    index = Index.read(opened, job)
    if not index.steps:
        raise JobError(f"No job has begun in {opened.root}, so there is nothing to report.")
    target = Path(folder).expanduser().absolute() if folder else default_folder(opened, index)
    pool = LocalPool(workers) if client is None else GivenPool(client)
    with ProgressDisplay(progress) as display, closing(pool):
        return _write(pool, opened, index, target, display)


def report_with(pool: Pool, store: Store, index: Index, display: ProgressDisplay) -> None:
    """End a run with its report. The pool starts only if a figure is missing."""
    try:
        page = _write(pool, store, index, default_folder(store, index), display)
        display.say(f"Report: {page}")
    except CancelledRunError:
        raise
    except CohortError as error:
        display.say(f"Failed: {error}")
        index.add_failure(store, "report", str(error))


def _write(pool: Pool, store: Store, index: Index, root: Path, display: ProgressDisplay) -> Path:
    from cohort.report.pages.site import Site

    folder = Folder(root, [*map(Path, index.inputs)])
    folder.claim()
    shelf, drawings = Shelf.of(store, folder.root), Drawings(index)
    site = Site(shelf, drawings, _draw_missing(pool, shelf, drawings, display))
    site.write(folder, partial(display.update, "Writing pages"))
    for problem in site.problems[:_MOST_SAID]:
        display.say(f"Note: {problem}")
    return folder.root / COHORT_PAGE


def _draw_missing(
    pool: Pool, shelf: Shelf, drawings: Drawings, display: ProgressDisplay
) -> dict[str, str]:
    """Returns, by key, why a drawing is still missing."""
    dispatcher = Dispatcher(pool, Demand(0, len(drawings.index.recordings)), lambda: None)
    wanted: dict[str, Drawing] = {}
    total = 0
    for batch in drawings.batches():
        new = {each.key: each for each in batch if not (each.key in wanted or shelf.has(each.key))}
        if new:
            wanted |= new
            total += 1
            call = partial(_drawing_call, shelf, list(new.values()))
            dispatcher.add(Work((total,), "draw", call, list(new)))
    errors: dict[str, str] = {}
    for count, (keys, outcome) in enumerate(dispatcher.results(), start=1):
        errors |= dict.fromkeys(keys, outcome.message) if isinstance(outcome, Crash) else outcome
        display.update("Drawing", count, total)
    causes = Counter((wanted[key].section.step, message) for key, message in errors.items())
    for (step, message), count in causes.most_common(_MOST_SAID):
        times = f" ({count} times)" if count > 1 else ""
        display.say(f"Note: a figure of {step} could not be drawn{times}: {message}")
    return {key: message for key, message in errors.items() if not shelf.has(key)}


def _drawing_call(shelf: Shelf, drawings: list[Drawing]) -> Call:
    return partial(draw, shelf, drawings)
