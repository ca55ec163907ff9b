"""The driver of a submitted run: ``python -m cohort.engine.submitting.detached RUN_FOLDER``."""

import math
import sys
import time
from copy import deepcopy
from pathlib import Path

import psutil

from cohort.engine.cluster.site import Site, seconds_of
from cohort.engine.cluster.site_pool import OutOfTimeError, SitePool
from cohort.engine.planning.plan import Plan
from cohort.engine.planning.scope import scope_of
from cohort.engine.reading.job import load_job
from cohort.engine.running.run import carry_out, ending_on_signals
from cohort.engine.submitting.run_request import RunRequest
from cohort.engine.submitting.submit import start_driver
from cohort.engine.upkeep.status import describe_outcome, exit_status, status
from cohort.engine.upkeep.store_lock import StoreLock, locked
from cohort.errors import CohortError, JobError
from cohort.store.layout import Store

_MARGIN_SHARE, _LONGEST_MARGIN = 0.1, 600
_MOST_IDLE_DRIVERS = 5
_HANDOVER_TRIES = 30


def drive(run_folder: Path) -> int:
    store = Store(run_folder.parents[1])
    with ending_on_signals(), locked(store, token=run_folder.name) as lock:
        run_request = RunRequest.load(run_folder)
        job = load_job(run_request.job_file(run_folder), run_request.folder)
        if job.store.root.resolve() != store.root.resolve():
            raise JobError(f"The job's store is {job.store.root} here, and was {store.root}.")
        plan, deadline = Plan(job), _deadline(run_request.site)
        scope = scope_of(plan, run_request.until, run_request.only)
        pool = SitePool(run_request.site, job.folder, run_request.dashboard, deadline)
        before = deepcopy(run_request.history), _partial_work(store)
        try:
            carry_out(plan, scope, pool, lock, run_request.history, progress=True)
        except (OutOfTimeError, KeyboardInterrupt):
            if time.monotonic() < deadline:
                raise
            _hand_over(
                lock, run_request, idle=before == (run_request.history, _partial_work(store))
            )
            return 0
    state = status(store.root)
    print(describe_outcome(state))
    return exit_status(state)


def _deadline(site: Site) -> float:
    if site.driver.on == "login":
        return math.inf
    walltime, age = seconds_of(site.driver_walltime), time.time() - psutil.Process().create_time()
    return time.monotonic() - age + walltime - min(_MARGIN_SHARE * walltime, _LONGEST_MARGIN)


def _partial_work(store: Store) -> set[tuple[str, int]]:
    files = [*store.root.glob("checkpoints/*"), *store.root.glob("sources.json")]
    return {(file.name, file.stat().st_mtime_ns) for file in files}


def _hand_over(lock: StoreLock, run_request: RunRequest, idle: bool) -> None:
    run_request.idle_drivers = run_request.idle_drivers + 1 if idle else 0
    if run_request.idle_drivers >= _MOST_IDLE_DRIVERS:
        raise CohortError(
            f"{_MOST_IDLE_DRIVERS} drivers in a row reached their walltime with nothing done. "
            "Under [driver] in the site profile, raise `walltime` well above the wait in the "
            'queue, or set `on = "login"`.'
        )
    run_request.save(lock)
    # The workers that were just cancelled may still count against a limit on jobs.
    start_driver(lock, run_request, _HANDOVER_TRIES)
    print(f"The walltime is nearly over. Job {lock.about['job']} goes on with the run.")


if __name__ == "__main__":
    try:
        # dask-jobqueue adds a worker's options after the folder.
        sys.exit(drive(Path(sys.argv[1])))
    except (CohortError, KeyboardInterrupt) as error:
        sys.exit(f"Error: {str(error) or 'interrupted'}")
