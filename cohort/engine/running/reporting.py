"""Have workers draw the figures that a report lacks, then write its pages."""

import os
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path

from distributed import Client

from cohort.engine.reading.job import Job, load_job
from cohort.engine.upkeep.store_lock import CancelledRunError
from cohort.engine.workers.bundles import Call
from cohort.engine.workers.dispatch import Crash, Dispatcher, Work
from cohort.engine.workers.pools import Demand, GivenPool, LocalPool, Pool
from cohort.engine.workers.progress import ProgressDisplay
from cohort.errors import CohortError, JobError
from cohort.report.drawing import Drawing, Drawings, draw, is_users_own
from cohort.report.pages.folder import COHORT_PAGE, Folder, default_folder
from cohort.report.shelf import Shelf
from cohort.steps.framework.user_code import import_path_kept
from cohort.store.index import Index
from cohort.store.layout import Store

_MOST_SAID = 5
_NEEDS_JOB = (
    "it is drawn by a step of your own, which a store alone never loads. Give `cohort report` the "
    "job file in place of the store."
)


@import_path_kept()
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
    store
        A store, or the job file that ran into it. Only with the job file are missing figures of
        your own steps drawn.
    folder
        A new or empty folder, or an earlier report. The default is the job's. A store that is
        read-only needs one.
    client, workers, progress
        As in :func:`run`. Workers start only if a figure is missing.
    job
        As in :func:`open_store`.

    Returns
    -------
    Path
        The page of the cohort, which leads to the others.

    Examples
    --------
    >>> import cohort
    >>> cohort.write_report("job.zarr", "report", workers=1, progress=False).name
    'index.html'
    """
    if workers is not None and (client is not None or workers < 1):
        raise JobError("`workers` must be at least 1, and does not go with a client or scheduler.")
    opened, code_folder = Store(Path(store).expanduser().absolute()), None
    if opened.root.suffix.lower() == ".toml" and not opened.root.is_dir():
        loaded = load_job(store)
        opened, code_folder, job = loaded.store, loaded.folder, job or loaded.name
    index = Index.read(opened, job)
    if not index.steps:
        raise JobError(f"No job has begun in {opened.root}, so there is nothing to report.")
    if folder:
        target = Path(folder).expanduser().absolute()
    else:
        target = default_folder(opened, index)
    if client is None:
        pool: Pool = LocalPool(workers)
    else:
        pool = GivenPool(client)
    with ProgressDisplay(progress) as display, closing(pool):
        return _write(pool, opened, index, target, code_folder, display)


def report_with(pool: Pool, job: Job, index: Index, display: ProgressDisplay) -> None:
    """End a run with its report. The pool starts only if a figure is missing."""
    store = job.store
    try:
        page = _write(pool, store, index, default_folder(store, index), job.folder, display)
        display.say(f"Report: {page}")
    except CancelledRunError:
        raise
    except CohortError as error:
        display.say(f"Failed: {error}")
        index.add_failure(store, "report", str(error))


def _write(
    pool: Pool,
    store: Store,
    index: Index,
    root: Path,
    code_folder: Path | None,
    display: ProgressDisplay,
) -> Path:
    """``code_folder`` is the job's. Without it, no step of a user's is loaded."""
    from cohort.report.pages.site import Site

    folder = Folder(root, [*map(Path, index.inputs)])
    folder.claim()
    shelf, drawings = Shelf.of(store, folder.root), Drawings(store, index)
    site = Site(shelf, drawings, _draw_missing(pool, shelf, drawings, code_folder, display))
    site.write(folder, partial(display.update, "Writing pages"))
    for problem in site.problems[:_MOST_SAID]:
        display.say(f"Note: {problem}")
    return folder.root / COHORT_PAGE


def _draw_missing(
    pool: Pool, shelf: Shelf, drawings: Drawings, code_folder: Path | None, display: ProgressDisplay
) -> dict[str, str]:
    """Returns, by key, why a drawing is still missing."""
    dispatcher = Dispatcher(pool, Demand(0, len(drawings.index.recordings)), lambda: None)
    wanted: dict[str, Drawing] = {}
    errors: dict[str, str] = {}
    total = 0
    for batch in drawings.batches():
        new = {each.key: each for each in batch if not (each.key in wanted or shelf.has(each.key))}
        wanted |= new
        if code_folder is None:
            errors |= {key: _NEEDS_JOB for key, each in new.items() if is_users_own(each.section)}
        if drawable := [each for key, each in new.items() if key not in errors]:
            total += 1
            call = partial(_drawing_call, shelf, drawable, code_folder)
            dispatcher.add(Work((total,), "draw", call, [each.key for each in drawable]))
    for count, (keys, outcome) in enumerate(dispatcher.results(), start=1):
        if isinstance(outcome, Crash):
            outcome = dict.fromkeys(keys, outcome.message)
        errors |= outcome
        display.update("Drawing", count, total)
    causes: Counter[tuple[str, str, str]] = Counter()
    for key, message in errors.items():
        section = wanted[key].section
        causes[section.title, section.step, message] += 1
    for (title, step, message), count in causes.most_common(_MOST_SAID):
        times = f" ({count} times)" if count > 1 else ""
        display.say(f"Note: the figure “{title}” of {step} could not be drawn{times}: {message}")
    return {key: message for key, message in errors.items() if not shelf.has(key)}


def _drawing_call(shelf: Shelf, drawings: list[Drawing], code_folder: Path | None) -> Call:
    return partial(draw, shelf, drawings, code_folder)
