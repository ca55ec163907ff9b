"""Whether a job fits a site, by estimate and by trial."""

import os
import socket
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dask.utils import parse_bytes

from cohort.engine.cluster.site import Site, seconds_of
from cohort.engine.cluster.site_file import load_site
from cohort.engine.cluster.site_pool import SitePool
from cohort.engine.planning.check import Check, check
from cohort.engine.planning.plan import Plan
from cohort.engine.reading.job import load_job
from cohort.engine.running.run import ending_on_signals
from cohort.engine.running.worker import software_versions
from cohort.engine.upkeep.store_lock import locked
from cohort.engine.workers.dispatch import Crash, Dispatcher, Work
from cohort.engine.workers.pools import Demand
from cohort.errors import CohortError, listed
from cohort.steps.framework.registry import built_in_steps, load_step
from cohort.store.layout import Store
from cohort.wording import duration_text, size_text

_HEADROOM = 1.33


@dataclass(frozen=True)
class SiteCheck:
    """The findings of ``cohort check --site``. Printing it gives the command's report."""

    job: Check
    notes: list[str]
    errors: list[str]
    """Why the run would fail on this site."""

    def __str__(self) -> str:
        site = [f"Site: {note}" for note in self.notes] + [f"Error: {e}" for e in self.errors]
        return "\n".join([str(self.job), *site])


def check_site(
    job: str | os.PathLike[str], site: str | os.PathLike[str], probe: bool = False
) -> SiteCheck:
    """Compare a job's estimated needs with a site profile.

    With ``probe``, also start one worker job and wait for it to show that it connects, sees the
    files and has the same versions.

    Parameters
    ----------
    job
        The job file.
    site
        The cluster's profile.
    probe
        Whether to try a worker job.

    Returns
    -------
    SiteCheck
        ``errors`` say why the run would fail there, and ``job`` is what :func:`check` finds.

    Examples
    --------
    >>> import cohort
    >>> from pathlib import Path
    >>> _ = Path("site.toml").write_text('scheduler = "slurm"\\nmemory = "4 GB"')
    >>> cohort.check_site("job.toml", "site.toml").errors
    []
    """
    profile, found = load_site(site), check(job)
    notes, errors = _compare(found, profile)
    if probe:
        try:
            notes.append(_probe(Plan(load_job(job)), profile))
        except CohortError as error:
            errors.append(f"the probe failed. {error}")
    return SiteCheck(found, notes, errors)


def _compare(found: Check, site: Site) -> tuple[list[str], list[str]]:
    memory, walltime = parse_bytes(site.memory), seconds_of(site.walltime)
    n_workers = min(site.max_workers, found.n_recordings)
    elapsed = max(found.seconds / n_workers, found.longest_task)
    notes = [
        f"the largest task needs about {size_text(found.memory)} of the {site.memory}, and the "
        f"longest about {duration_text(found.longest_task)} of the walltime of {site.walltime}.",
        f"{n_workers} at a time, the recordings take about {duration_text(elapsed)}, not counting "
        "the queue.",
    ]
    errors = []
    for key, needed, given, text in (
        ("memory", found.memory, memory, size_text),
        ("walltime", found.longest_task, walltime, duration_text),
    ):
        advice = f"Raise `{key}` in the site profile to {text(needed * _HEADROOM)} or more."
        if needed > given:
            errors.append(f"a task needs about {text(needed)}, and a worker has less. {advice}")
        elif needed * _HEADROOM > given:
            notes.append(f"that leaves little to spare. {advice}")
    return notes, errors


def _probe(plan: Plan, site: Site) -> str:
    job = plan.job
    beside = next(path for path in (job.store.root, *job.store.root.parents) if path.is_dir())
    files = [source.files[0] for source in plan.sources]
    steps = {spec.location: spec.step.version for spec in job.steps.values()}
    # A store of its own, on the real one's file system, so that a live run is not disturbed.
    with job.store.writing():
        scratch = TemporaryDirectory(prefix="probe-", dir=beside, ignore_cleanup_errors=True)
    with scratch, ending_on_signals():
        store, pool = Store(Path(scratch.name)), SitePool(site, job.folder)
        store.create()
        with locked(store) as lock, pool.serving(lock, print):
            print("Waiting for one worker job to start.", flush=True)
            dispatcher = Dispatcher(pool, Demand(0, 1), lambda: None)
            call = partial(_look_around, store, files, steps, job.folder)
            dispatcher.add(Work((0,), "probe", lambda: call, None))
            try:
                [(_, seen)] = dispatcher.results()
            except CohortError:
                raise
            except Exception as error:
                raise CohortError(f"The worker cannot run cohort: {error!r}") from error
    if isinstance(seen, Crash):
        raise CohortError(f"The task did not come back: {seen.message}")
    return _verdict(seen, len(files))


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    python = ".".join(map(str, sys.version_info[:2]))
    libraries = tuple(each for step in built_in_steps().values() for each in step.libraries)
    return software_versions(libraries) | {"distributed": version("distributed"), "Python": python}


def _look_around(
    store: Store, files: list[Path], steps: dict[str, int | str], folder: Path
) -> dict[str, Any]:
    store.write_json("probe.json", socket.gethostname())
    return {
        "host": socket.gethostname(),
        "unseen": [str(file) for file in files if not os.access(file, os.R_OK)],
        "versions": _versions(),
        "other_code": [
            name for name, own in steps.items() if load_step(name, folder).version != own
        ],
    }


def _verdict(seen: dict[str, Any], n_files: int) -> str:
    own, worker = _versions(), f"The worker on {seen['host']}"
    if seen["unseen"]:
        raise CohortError(f"{worker} cannot read {listed(seen['unseen'], 3)}. Move or mount them.")
    differing = [
        f"{name} {seen['versions'].get(name)} (here {own[name]})"
        for name in own
        if seen["versions"].get(name) != own[name]
    ]
    if differing := differing + [f"other code for {name}" for name in seen["other_code"]]:
        raise CohortError(
            f"{worker} has {listed(differing)}. See to it with `python` or `prologue` in the site "
            "profile that it uses this installation."
        )
    return (
        f"a worker on {seen['host']} connected, can read all {n_files} recordings and write the "
        "store, and has the same versions."
    )
