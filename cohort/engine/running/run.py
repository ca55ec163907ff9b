"""Run a job file."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from distributed import Client

from cohort.engine.planning.plan import Plan
from cohort.engine.planning.scope import Only, Scope, scope_of
from cohort.engine.reading.job import load_job
from cohort.engine.running.driver import Driver, History
from cohort.engine.running.exporting import write_exports
from cohort.engine.running.reporting import report_with
from cohort.engine.upkeep.store_lock import StoreLock, locked
from cohort.engine.workers.pools import GivenPool, LocalPool, Pool
from cohort.engine.workers.progress import ProgressDisplay
from cohort.errors import JobError
from cohort.notes import warning_lines
from cohort.report.users_steps import record_users_steps
from cohort.steps.framework.user_code import import_path_kept
from cohort.store.index import Index
from cohort.store.study import Study


@import_path_kept()
def run(
    job: str | os.PathLike[str],
    client: Client | None = None,
    *,
    workers: int | None = None,
    site: str | os.PathLike[str] | None = None,
    until: str | None = None,
    only: Only | None = None,
    progress: bool = True,
    dashboard: bool = False,
) -> Study:
    """Compute whatever a job file asks for that its store does not hold yet.

    A recording that fails does not raise: see ``status`` and ``error`` in ``study.recordings``.

    Parameters
    ----------
    job
        The job file.
    client
        Any Dask client whose workers see the same files. The default is a local cluster.
    workers
        Processes of the local cluster. The default is one per core, as far as memory allows.
    site
        A cluster's profile. The workers are then batch jobs, and this process is their driver.
    until
        Compute only this step and what it needs.
    only
        Compute only the recordings with these values, such as ``{"subject": ["01", "02"]}``.
    progress
        Whether to show a progress bar and failures as they happen.
    dashboard
        Serve Dask's dashboard on this machine's loopback. It needs the package bokeh.

    Returns
    -------
    Study
        The results, to query and export.

    Raises
    ------
    JobError
        If the job is wrong. Nothing has been computed then.

    Examples
    --------
    >>> import cohort
    >>> study = cohort.run("job.toml", progress=False)
    >>> study["erp"]["data"].dims
    ('recording', 'condition', 'channel', 'time')
    """
    if sum(choice is not None for choice in (client, workers, site)) > 1:
        raise JobError("Give only one of workers, a site, and a client or scheduler.")
    if workers is not None and workers < 1:
        raise JobError("`workers` must be at least 1.")
    if client is not None and dashboard:
        raise JobError("The dashboard of a running scheduler is set where it is started.")
    loaded = load_job(job)
    pool: Pool = LocalPool(workers, dashboard) if client is None else GivenPool(client)
    if site is not None:
        from cohort.engine.cluster.site_file import load_site
        from cohort.engine.cluster.site_pool import SitePool

        pool = SitePool(load_site(site), loaded.folder, dashboard)
    plan = Plan(loaded)
    scope = scope_of(plan, until, only)
    loaded.store.create()
    with ending_on_signals(), locked(loaded.store) as lock:
        return Study(loaded.store, carry_out(plan, scope, pool, lock, History(), progress))


def carry_out(
    plan: Plan, scope: Scope, pool: Pool, lock: StoreLock, history: History, progress: bool
) -> Index:
    job = plan.job
    with ProgressDisplay(progress) as display, pool.serving(lock, display.say):
        job.store.remove_abandoned_scratch()
        driver = Driver(plan, scope, pool, display, history)
        index = driver.run(then=partial(write_exports, plan, scope, display=display))
        record_users_steps(job.store, index, job.users_steps)
        if scope.whole and not job.report.skip:
            report_with(pool, job, index, display)
        for line in warning_lines(index.warnings(), len(index.recordings)):
            display.say(line)
    return index


@contextmanager
def ending_on_signals() -> Iterator[None]:
    """Treat a logout or a polite kill as Ctrl-C, so that no worker job is left behind."""
    in_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [each for each in known if in_main and signal.getsignal(each) == signal.SIG_DFL]

    def interrupt(*_: object) -> None:
        for number in taken:
            signal.signal(number, lambda *_: None)  # a second one must not cut the clearing short
        raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
