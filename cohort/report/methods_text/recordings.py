"""The opening paragraph: how many recordings there were, and who was left out and why."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cohort.notes import cause_of, without_mark
from cohort.report.methods_text.removed import clause
from cohort.steps.framework.facts import Facts
from cohort.store.index import DONE, FAILED, PENDING
from cohort.wording import (
    counted,
    counted_by_name,
    joined,
    named,
    sentences_of,
    some_of,
    span,
)

_MOST_CAUSES = 10
_FOLDERS = re.compile(r"(?<![\w.)])(?:[A-Za-z]:)?[/\\](?:[^\s/\\]+[/\\])+")
_WITHOUT_RECORDING = "No recording was found for "
_NOTED_OMISSION = re.compile(r"Left out [\d,]+ files? (by include|that the pattern|not named like)")


def recordings_paragraph(facts: Facts) -> str:
    sentences = [note for note in facts.index.notes if note.startswith(_WITHOUT_RECORDING)]
    sentences += _never_read(facts)
    opening = "The analysis then comprised" if sentences else "The study comprised"
    sentences.append(f"{opening} {facts.amount(facts.ids)}.")
    if any(len(recording["files"]) > 1 for recording in facts.index.recordings):
        fields = joined(facts.index.job["input"]["join"])
        sentences.append(f"Files that differed only in {fields} formed one recording.")
    for step in [step for step in facts.ran if facts.use(step) == "read"][:1]:
        sentences += _as_recorded(facts, step)
    return " ".join(sentences + _outcome(facts))


def _never_read(facts: Facts) -> list[str]:
    """The files that the job passed over, and the subjects who were lost with them."""
    settings, left_out = facts.index.job["input"], facts.index.left_out
    if not left_out:
        return _never_read_by_an_earlier_release(facts)
    n_read = sum(len(recording["files"]) for recording in facts.index.recordings)
    subjects = {each["fields"].get("subject") for each in left_out} - {None}
    subjects |= set(facts.subjects(facts.ids))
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
    remaining = set(facts.subjects(facts.ids))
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


def _never_read_by_an_earlier_release(facts: Facts) -> list[str]:
    """Its index has the job's rules, and the number of files only in a note."""
    settings = facts.index.job["input"]
    rules = [key for key in ("include", "exclude") if settings.get(key)]
    notes = [without_mark(note) for note in facts.index.notes]
    omissions = [note for note in notes if _NOTED_OMISSION.match(note)]
    if not omissions:
        return []
    return [f"{_rule(key, settings[key])} was applied." for key in rules] + omissions


def _rule(key: str, values_by_field: Mapping[str, Sequence[str]]) -> str:
    parts = [f"{field} {some_of(values)}" for field, values in values_by_field.items()]
    if key == "exclude":
        return f"The decision to exclude {'; '.join(parts)}"
    return f"The decision to include only {'; '.join(parts)}"


def _as_recorded(facts: Facts, step: str) -> list[str]:
    channels, seconds = (facts.values(step, name) for name in ("n_channels", "duration"))
    rates = sorted({r for each in facts.variants(step) for r in facts.rates(step, each).values()})
    listed = joined((f"{rate:g}" for rate in rates), "or") if len(rates) < 5 else span(rates)
    had = f"had {span(channels[np.isfinite(channels)])} channels of all types"
    which = "The recordings"
    if (n_read := len(facts.reached(step))) < len(facts.ids):
        which = f"The recordings that were read (n = {n_read:,})"
    if facts.shared_attribute(step, "averaged"):
        # Averages are read end to end, so their duration is no recording's.
        told = f"{which} {had} and were sampled at {listed} Hz."
    else:
        lasted = clause("lasted {} s on average", seconds, n_read)
        told = f"{which} {had}, were sampled at {listed} Hz and {lasted}."
    return [told, *_positions(facts.shared_attribute(step, "montage"))]


def _positions(montage: str | None) -> list[str]:
    if montage in (None, "none"):
        return []
    if montage in ("digitised", "file"):
        return ["Electrode positions were read from files."]
    return [f"Electrode positions were those of MNE-Python's standard montage {montage}."]


def _outcome(facts: Facts) -> list[str]:
    by_status: dict[str, list[str]] = {DONE: [], FAILED: [], PENDING: []}
    for recording in facts.index.recordings:
        by_status[recording["status"]].append(recording["id"])
    sentences = _failures(facts) if by_status[FAILED] else []
    if pending := by_status[PENDING]:
        sentences.append(f"The run is unfinished for {counted_by_name(pending, 'recording')}.")
    if not sentences:
        sentences.append("All were processed to the end.")
    elif by_status[DONE]:
        sentences.append(f"Processing was complete for {facts.amount(by_status[DONE])}.")
    for name, entry in facts.index.steps.items():
        counts = entry["counts"]
        if entry["group"] and counts[FAILED] + counts["blocked"]:
            where = " in some variants" if any(entry["keys"]) else ""
            sentences.append(f"The group step {named(name)} gave no result{where}.")
    return sentences


def _failures(facts: Facts) -> list[str]:
    first: dict[str, Mapping[str, Any]] = {}
    for failure in facts.index.failures:
        if failure["recording"] is not None:
            first.setdefault(failure["recording"], failure)
    steps = Counter(failure["step"] for failure in first.values())
    where = joined(f"{n:,} at the step {named(step)}" for step, n in steps.items())
    variants = ", in at least one variant," if facts.graph.sweep else ""
    return [
        f"Processing failed{variants} for {counted_by_name(list(first), 'recording')}: {where}.",
        *_causes(facts, first),
        "A recording was left out of everything that depended on a failed step.",
    ]


def _causes(facts: Facts, failures: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Each error's first sentence, which gives its cause. The remedy and the folders stay out."""
    root = facts.index.job["input"]["path"]
    alike: dict[str, dict[str, str]] = {}
    for recording, failure in failures.items():
        message = failure["message"].replace(f"{root}/", "").replace(f"{root}\\", "")
        first_line = _FOLDERS.sub("", message).strip().partition("\n")[0]
        cause = "".join(sentences_of(first_line)[:1]).removesuffix(".")
        alike.setdefault(cause_of(cause), {})[recording] = cause
    sentences = []
    for causes in sorted(alike.values(), key=len, reverse=True)[:_MOST_CAUSES]:
        recording, cause = next(iter(causes.items()))
        example = f", as given for {recording}," if len(set(causes.values())) > 1 else ""
        sentences.append(f"For {some_of(causes)}, the cause{example} was “{cause}”.")
    return sentences
