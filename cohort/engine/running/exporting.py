"""The exports that a job file asks for."""

from contextlib import suppress

from cohort.engine.planning.plan import Plan
from cohort.engine.planning.scope import Scope
from cohort.engine.reading.job_file import Export
from cohort.engine.workers.progress import ProgressDisplay
from cohort.errors import CohortError, JobError
from cohort.io.export.cautions import gathered_cautions
from cohort.report.pages.folder import COHORT_PAGE, Folder, default_folder
from cohort.store.export_log import ExportLog
from cohort.store.index import ALL, PENDING, Index
from cohort.store.layout import Store
from cohort.store.study import Study


def write_exports(plan: Plan, scope: Scope, index: Index, display: ProgressDisplay) -> None:
    """Write each export whose result is complete, and warn of every file that is now outdated."""
    job = plan.job
    study, log = Study(job.store, index), ExportLog(job.store)
    report = default_folder(job.store, index)
    # Reports and derivatives refuse a folder with other files, so they claim theirs first.
    if not job.report.skip and any(report in export.file.parents for export in job.exports):
        with suppress(CohortError):
            Folder(report).claim()
    pairs = zip(job.exports, index.job["exports"], strict=True)
    written: list[Export] = []
    for export, table in sorted(pairs, key=lambda pair: not pair[0].bids):
        counts = index.steps[export.result]["counts"]
        is_due = scope.whole or (counts["done"] and not counts[PENDING])
        if is_due and _write(study, index, export, written, display):
            written.append(export)
        log.add(index, table, is_written=export in written)
    for result, text in log.outdated(index):
        index.add_warning(job.store, result, text)
    for result, file in log.dropped(index):
        display.say(f"Note: the job no longer exports {result} to {file}, which is left as it is.")
    is_skipped = job.report.skip or not scope.whole
    if is_skipped and (report / COHORT_PAGE).is_file():
        # Not a warning: those go into the index, and so into the very report that mends this.
        display.say(
            f"Note: the report in {report} is of an earlier run. `cohort report` renews it."
        )


def _write(
    study: Study, index: Index, export: Export, written: list[Export], display: ProgressDisplay
) -> bool:
    store = Store(study.path)
    failure = None
    with gathered_cautions() as cautions:
        try:
            if not export.bids and any(_is_same(export, other) for other in written):
                raise JobError("Another export has just been written there. Rename one of them.")
            options = export.model_dump(exclude={"result", "file"})
            # Which trials the job means was settled when it was read.
            study.export(ALL + export.result, export.file, **options)
        except (CohortError, OSError) as error:
            failure = f"{export.file} was not written: {error}"
    for text in cautions:
        index.add_warning(store, export.result, f"{export.file}: {text}")
    if failure:
        display.say(f"Failed: {failure}")
        index.add_failure(store, export.result, failure)
    return failure is None


def _is_same(export: Export, other: Export) -> bool:
    """Only the file system knows whether names that differ in letter case are one."""
    return export.file.exists() and export.file.samefile(other.file)
