"""The opening paragraph: how many recordings there were, and who was left out and why."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from cohort.notes import cause_of, without_mark
from cohort.report.methods_text.steps import is_reader
from cohort.steps.framework.step_run import JobRun
from cohort.store.index import DONE, FAILED, PENDING
from cohort.wording import (
    counted,
    counted_by_name,
    joined,
    named,
    sentences_of,
    some_of,
)

_MOST_CAUSES = 10
_FOLDERS = re.compile(r"(?<![\w.)])(?:[A-Za-z]:)?[/\\](?:[^\s/\\]+[/\\])+")
_WITHOUT_RECORDING = "No recording was found for "
_NOTED_OMISSION = re.compile(r"Left out [\d,]+ files? (by include|that the pattern|not named like)")


def recordings_paragraph(job: JobRun) -> str:
    sentences = [note for note in job.index.notes if note.startswith(_WITHOUT_RECORDING)]
    sentences += _never_read(job)
    opening = "The study comprised"
    if sentences:
        opening = "The analysis then comprised"
    sentences.append(f"{opening} {job.amount(job.recordings)}.")
    if any(len(recording["files"]) > 1 for recording in job.index.recordings):
        fields = joined(job.index.job["input"]["join"])
        sentences.append(f"Files that differed only in {fields} formed one recording.")
    if reader := next(filter(is_reader, job.ran), None):
        sentences += [*reader.account.method, *reader.account.findings]
    return " ".join(sentences + _outcome(job))


def _never_read(job: JobRun) -> list[str]:
    """The files that the job passed over, and the subjects who were lost with them."""
    settings, left_out = job.index.job["input"], job.index.left_out
    if not left_out:
        return _never_read_by_an_earlier_release(job)
    n_read = sum(len(recording["files"]) for recording in job.index.recordings)
    subjects = {each["fields"].get("subject") for each in left_out} - {None}
    subjects |= set(job.subjects(job.recordings))
    found = counted(n_read + len(left_out), "file")
    by_reason: dict[str, list[dict[str, Any]]] = {}
    for each in left_out:
        by_reason.setdefault(each["reason"], []).append(each)
    # Whose the files with other names are is not known.
    if subjects and "pattern" not in by_reason:
        found += f" from {counted(len(subjects), 'subject')}"
    sentences = [f"The data set held {found}."]

    if misfits := by_reason.get("pattern"):
        files = counted_by_name([each["file"] for each in misfits], "file")
        sentences.append(f"The pattern of file names left out {files}.")
    # A subject is lost with the last of their files, and `exclude` is applied after `include`.
    remaining = set(job.subjects(job.recordings))
    told = []
    for reason in ("exclude", "include"):
        if files_out := by_reason.get(reason):
            owners = dict.fromkeys(each["fields"].get("subject") for each in files_out)
            lost = [subject for subject in owners if subject and subject not in remaining]
            remaining.update(lost)
            what = counted(len(files_out), "file")
            if lost:
                what += f" and thereby {counted_by_name(lost, 'subject')}"
            told.append(f"{_rule(reason, settings[reason])} left out {what}.")
    return sentences + told[::-1]


def _never_read_by_an_earlier_release(job: JobRun) -> list[str]:
    """Its index has the job's rules, and the number of files only in a note."""
    settings = job.index.job["input"]
    rules = [key for key in ("include", "exclude") if settings.get(key)]
    notes = [without_mark(note) for note in job.index.notes]
    omissions = [note for note in notes if _NOTED_OMISSION.match(note)]
    if not omissions:
        return []
    return [f"{_rule(key, settings[key])} was applied." for key in rules] + omissions


def _rule(key: str, values_by_field: Mapping[str, Sequence[str]]) -> str:
    parts = [f"{field} {some_of(values)}" for field, values in values_by_field.items()]
    if key == "exclude":
        return f"The decision to exclude {'; '.join(parts)}"
    return f"The decision to include only {'; '.join(parts)}"


def _outcome(job: JobRun) -> list[str]:
    by_status: dict[str, list[str]] = {DONE: [], FAILED: [], PENDING: []}
    for recording in job.index.recordings:
        by_status[recording["status"]].append(recording["id"])
    sentences = _failures(job) if by_status[FAILED] else []
    if pending := by_status[PENDING]:
        sentences.append(f"The run is unfinished for {counted_by_name(pending, 'recording')}.")
    if not sentences:
        sentences.append("All were processed to the end.")
    elif by_status[DONE]:
        sentences.append(f"Processing was complete for {job.amount(by_status[DONE])}.")
    for name, entry in job.index.steps.items():
        counts = entry["counts"]
        if entry["group"] and counts[FAILED] + counts["blocked"]:
            where = ""
            if any(entry["keys"]):
                where = " in some variants"
            sentences.append(f"The group step {named(name)} gave no result{where}.")
    return sentences


def _failures(job: JobRun) -> list[str]:
    first: dict[str, Mapping[str, Any]] = {}
    for failure in job.index.failures:
        if failure["recording"] is not None:
            first.setdefault(failure["recording"], failure)
    steps = Counter(failure["step"] for failure in first.values())
    where = joined(f"{n:,} at the step {named(step)}" for step, n in steps.items())
    variants = ""
    if job.graph.sweep:
        variants = ", in at least one variant,"
    return [
        f"Processing failed{variants} for {counted_by_name(list(first), 'recording')}: {where}.",
        *_causes(job, first),
        "A recording was left out of everything that depended on a failed step.",
    ]


def _causes(job: JobRun, failures: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Each error's first sentence, which gives its cause. The remedy and the folders stay out."""
    root = job.index.job["input"]["path"]
    alike: dict[str, dict[str, str]] = {}
    for recording, failure in failures.items():
        message = failure["message"].replace(f"{root}/", "").replace(f"{root}\\", "")
        first_line = _FOLDERS.sub("", message).strip().partition("\n")[0]
        cause = "".join(sentences_of(first_line)[:1]).removesuffix(".")
        alike.setdefault(cause_of(cause), {})[recording] = cause
    sentences = []
    for causes in sorted(alike.values(), key=len, reverse=True)[:_MOST_CAUSES]:
        recording, cause = next(iter(causes.items()))
        example = ""
        if len(set(causes.values())) > 1:
            example = f", as given for {recording},"
        sentences.append(f"For {some_of(causes)}, the cause{example} was “{cause}”.")
    return sentences
